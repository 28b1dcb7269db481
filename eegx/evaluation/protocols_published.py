"""What two public benchmarks publish. Scores are in %, and none was computed by eegx."""

LIBEER = "LibEER, README.md at commit dddff97 of https://github.com/XJTU-EEG/LibEER"
EEGAIN = "EEGain, README.md at commit 43dcbf6 of https://github.com/EmotionLab/EEGain"
TASKS = (("seed", "label"), ("seed-iv", "label"), ("deap", "valence"), ("deap", "arousal"))
N_SUBJECTS = {"seed": 15, "seed-iv": 15, "deap": 32}

# For each model, (accuracy, macro-F1) on each of TASKS. EEGain's rows are accuracies alone.
SCORES: dict[str, dict[str, tuple[tuple[float, ...], ...]]] = {
    "libeer-dependent": {
        "SVM": ((75.08, 70.82), (47.80, 40.17), (54.17, 49.73), (63.49, 53.31)),
        "DGCNN": ((82.55, 79.89), (52.39, 45.94), (56.07, 49.08), (62.68, 53.94)),
        "RGNN": ((76.55, 72.52), (45.40, 38.24), (55.90, 47.25), (66.09, 49.27)),
        "GCBNet": ((80.56, 77.29), (53.28, 46.26), (56.49, 50.36), (65.95, 55.34)),
        "CDCN": ((68.23, 63.76), (52.26, 45.26), (57.71, 53.41), (63.37, 53.94)),
        "EEGNet": ((58.81, 54.41), (29.89, 26.59), (51.50, 47.85), (61.30, 53.26)),
        "TSception": ((64.01, 60.53), (36.06, 32.77), (51.52, 47.33), (57.49, 50.75)),
    },
    "libeer-independent": {
        "SVM": ((37.07, 33.45), (28.98, 24.56), (49.58, 48.49), (51.48, 50.95)),
        "DGCNN": ((60.87, 57.22), (42.54, 43.10), (49.91, 47.09), (49.91, 47.09)),
        "RGNN": ((57.20, 51.37), (44.13, 43.30), (52.15, 44.88), (43.86, 40.46)),
        "GCBNet": ((56.32, 55.12), (32.27, 32.89), (53.58, 50.68), (50.05, 47.79)),
        "CDCN": ((57.72, 58.66), (31.03, 27.01), (57.78, 57.72), (49.73, 49.17)),
        "EEGNet": ((38.19, 31.83), (28.19, 28.35), (52.36, 49.74), (48.94, 48.94)),
        "TSception": ((45.60, 43.54), (34.19, 26.83), (54.44, 48.94), (45.90, 45.56)),
        "MS-MDA": ((64.00, 57.35), (56.07, 48.68), (54.82, 50.60), (26.48, 25.39)),
    },
    "eegain-loso": {
        "TSception": ((48,), (40,), (51,), (54,)),
        "EEGNet": ((46,), (32,), (53,), (53,)),
        "DeepConvNet": ((55,), (45,), (51,), (57,)),
        "ShallowConvNet": ((49,), (37,), (53,), (56,)),
        "trivial baseline": ((34,), (31,), (57,), (59,)),
    },
}

# The numbers of the test set, and those of the validation set.
Draw = tuple[tuple[int, ...], tuple[int, ...]]

# LibEER's draws, from replaying its code at seed 2024.
SUBJECT_DRAWS = {
    "seed": ((1, 6, 9), (2, 13, 14)),
    "seed-iv": ((1, 6, 9), (2, 13, 14)),
    "deap": ((1, 3, 11, 15, 20, 28), (2, 4, 13, 21, 22, 32)),
}
TRIAL_DRAWS: dict[str, dict[str, Draw]] = {
    "seed": dict.fromkeys("123", ((1, 2, 3), (12, 13, 14))),
    "seed-iv": {
        "1": ((2, 3, 14, 23), (9, 13, 15, 24)),
        "2": ((2, 3, 17, 21), (13, 14, 18, 23)),
        "3": ((2, 5, 23, 24), (11, 13, 18, 20)),
    },
}
