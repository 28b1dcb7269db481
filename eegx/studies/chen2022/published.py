"""The figures that Chen et al. report, in per cent.

A line has its names, then three figures for each column: negative vs neutral, neutral vs positive, and
negative vs positive. Table IV's classic score for MPED from SEED, negative vs neutral, is left out: in the
copy consulted it contradicts the column's average. There, too, the corrected weight's scores for neutral vs
positive average 0.1 below the stated mean, so one of them may be off by 2 points. Table IV's
classification weight for MPED from SEED is Table III's 55.78, where that copy has 35.78.
"""

import math

DATASETS = ("seed", "seed-iv", "seed-v", "rcls", "mped")
WINDOWS_PER_TRIAL = dict(zip(DATASETS, (50, 10, 20, 20, 40), strict=True))
PAIRS = ("negative vs neutral", "neutral vs positive", "negative vs positive")

# Dataset and feature; then four ratios and four coefficients, by the levels below.
_LEVELS = ("emotion", "trial", "session", "subject")
_II = """
seed    inverse_power 56.98 74.83 98.36 100.00 79.78 89.75 77.42 77.60
seed-iv inverse_power 59.45 58.72 67.21 77.05 81.52 81.79 90.97 73.75
seed-v  inverse_power 57.65 60.18 93.44 93.44 77.42 91.62 79.06 80.98
mped    inverse_power 78.02 70.72 88.52 88.52 84.01 97.07 79.13 73.76
rcls    inverse_power 76.93 72.25 90.16 90.16 86.08 95.74 97.54 97.54
seed    log_variance 57.41 14.32 100.00 100.00 79.55 72.75 76.81 64.57
seed-iv log_variance 44.85 52.09 90.16 90.16 80.77 68.63 90.71 63.67
seed-v  log_variance 48.46 52.63 93.44 91.80 77.17 80.64 80.56 79.05
mped    log_variance 66.54 60.32 91.80 91.80 87.06 90.31 87.31 74.75
rcls    log_variance 53.98 44.03 77.05 77.05 79.99 57.09 74.86 74.86
"""
# In the next tables, the names are the test set and the training set.
_III = """
seed    seed-iv 56.66 79.65 77.26 61.64 80.20 76.96 59.98 79.09 75.68
seed    seed-v  53.87 80.43 76.53 61.53 81.01 76.83 47.70 78.26 74.68
seed    rcls    58.17 79.44 77.63 61.12 81.13 76.64 56.55 77.70 75.33
seed    mped    56.97 80.56 77.14 61.64 81.39 77.08 56.05 79.73 76.94
seed-iv seed    54.20 62.56 59.91 60.54 67.59 65.96 53.76 62.67 59.39
seed-iv seed-v  46.26 63.74 60.15 59.78 67.50 65.30 46.72 62.67 59.63
seed-iv rcls    53.57 63.70 58.76 59.46 68.09 65.65 52.52 62.93 59.04
seed-iv mped    53.74 63.37 61.50 59.98 68.09 66.02 57.48 63.65 61.06
seed-v  seed    48.14 64.32 63.98 54.46 67.53 68.82 46.51 64.41 65.28
seed-v  seed-iv 47.97 63.80 66.02 53.91 66.49 69.03 47.48 63.96 66.56
seed-v  rcls    51.01 63.73 66.74 54.15 67.66 67.74 47.90 63.19 67.81
seed-v  mped    48.44 65.57 66.15 55.26 68.06 68.73 50.80 65.82 68.61
rcls    seed    69.00 67.36 58.89 70.32 71.00 63.50 67.04 67.18 58.64
rcls    seed-iv 61.86 69.46 60.11 69.39 73.14 63.61 62.00 69.57 59.29
rcls    seed-v  61.07 69.18 59.93 70.46 72.39 64.46 42.57 67.00 59.71
rcls    mped    67.43 71.61 61.39 67.68 73.43 64.14 59.25 70.36 61.57
mped    seed    55.78 62.13 59.77 60.07 63.95 63.07 54.59 61.28 59.46
mped    seed-iv 57.02 62.70 65.03 59.33 64.63 64.40 56.32 62.46 61.43
mped    seed-v  48.07 64.36 61.92 61.75 64.89 62.00 48.38 61.89 60.16
mped    rcls    54.89 63.81 63.41 59.55 64.66 61.52 54.73 60.47 61.82
"""
# Its other three columns repeat Table III.
_IV = """
seed    seed-iv 53.80 74.40 67.76 55.33 76.86 75.08 73.76 82.81 82.44
seed    seed-v  51.48 64.14 75.97 52.07 77.96 73.05 74.22 83.39 81.16
seed    rcls    57.59 74.41 58.16 56.35 77.03 75.09 73.08 83.22 81.46
seed    mped    49.62 69.29 72.21 55.51 78.20 74.51 73.82 82.89 82.25
seed-iv seed    52.50 56.28 58.30 54.15 60.54 57.80 75.94 73.24 74.06
seed-iv seed-v  49.96 63.00 58.20 46.35 61.63 58.17 74.83 73.35 73.93
seed-iv rcls    55.94 63.98 57.13 53.31 61.61 56.93 74.61 73.93 74.13
seed-iv mped    54.00 61.30 58.28 53.63 61.76 58.78 75.11 73.91 74.06
seed-v  seed    52.90 57.22 66.34 47.76 61.08 62.45 80.28 82.29 80.71
seed-v  seed-iv 51.08 61.75 59.74 47.95 61.74 65.33 80.59 83.91 83.84
seed-v  rcls    54.51 56.11 55.97 49.34 61.74 65.92 79.57 83.18 82.38
seed-v  mped    54.20 61.18 66.56 48.00 62.67 65.57 79.62 83.33 83.21
rcls    seed    62.18 66.64 53.71 64.57 64.57 58.00 84.32 81.61 83.54
rcls    seed-iv 56.14 62.07 63.18 58.68 67.54 59.32 85.14 83.71 86.25
rcls    seed-v  51.04 57.86 60.75 55.93 66.07 57.86 83.82 82.61 84.71
rcls    mped    52.86 63.75 60.68 61.00 67.32 60.46 85.18 84.04 85.43
mped    seed    nan 64.72 68.72 54.94 59.30 57.77 85.84 83.30 83.72
mped    seed-iv 56.82 64.83 65.40 53.62 60.54 61.58 85.67 87.43 85.03
mped    seed-v  55.45 62.60 66.42 47.84 61.62 59.50 86.58 86.53 85.00
mped    rcls    57.64 65.28 59.63 54.39 61.01 59.36 84.69 86.62 83.93
"""
_VI = """
seed    seed-iv 54.08 73.05 73.22 60.18 80.22 80.64
seed    seed-v  45.83 76.35 72.45 60.51 82.94 80.64
seed    rcls    54.85 75.60 73.53 59.93 82.12 80.76
seed    mped    52.33 70.29 70.93 60.45 80.42 80.80
seed-iv seed    52.93 60.52 57.61 52.78 59.70 56.81
seed-iv seed-v  46.69 61.11 57.65 52.46 59.72 55.83
seed-iv rcls    52.07 60.94 57.15 53.56 61.70 56.13
seed-iv mped    50.35 58.11 56.43 52.26 61.00 56.11
seed-v  seed    45.49 59.95 61.68 48.19 58.00 60.45
seed-v  seed-iv 46.79 59.17 63.68 46.74 55.28 60.19
seed-v  rcls    48.63 60.90 65.03 47.95 57.15 60.17
seed-v  mped    48.89 57.90 58.45 47.53 56.56 60.50
rcls    seed    56.14 63.64 56.96 69.89 75.07 61.25
rcls    seed-iv 57.86 66.04 58.14 69.89 77.64 59.79
rcls    seed-v  38.93 64.79 57.86 68.50 78.46 62.32
rcls    mped    55.54 62.93 55.68 69.18 76.25 59.86
mped    seed    54.87 59.09 57.06 54.52 68.37 61.12
mped    seed-iv 53.59 57.68 59.12 55.57 63.91 60.10
mped    seed-v  47.16 59.69 56.53 56.11 67.91 60.97
mped    rcls    53.65 59.23 58.11 55.07 66.99 61.04
"""
_VII = """
seed    seed-iv 55.56 78.67 79.33 64.67 85.11 86.44
seed    seed-v  42.00 84.44 78.00 60.22 89.33 86.00
seed    rcls    58.67 84.00 80.00 64.89 86.44 85.11
seed    mped    50.22 75.33 77.11 63.78 86.67 85.78
seed-iv seed    52.04 64.63 60.00 66.11 64.44 69.07
seed-iv seed-v  44.26 63.33 58.52 65.56 62.78 67.59
seed-iv rcls    51.48 64.07 57.59 65.56 63.52 67.96
seed-iv mped    50.93 56.48 58.15 66.67 62.04 66.67
seed-v  seed    47.92 63.89 63.54 58.33 71.53 71.88
seed-v  seed-iv 45.49 63.54 69.79 59.03 70.14 67.01
seed-v  rcls    46.88 66.67 69.44 60.76 71.18 71.18
seed-v  mped    48.96 57.99 60.07 59.72 69.44 70.83
"""
_V = """
classification 55.21 68.07 65.11 61.10 70.64 67.57
dnn     61.10 70.64 67.57 64.33 76.69 72.33
t-test  53.01 68.28 65.61 54.61 74.12 69.86
corrected 79.83 81.86 81.56 86.88 88.79 88.62
"""
_VIII = """
seed    74.57 81.31 83.21 75.48 91.51 90.42 54.65 76.40 77.19 56.64 83.40 83.45
seed-iv 51.73 45.65 49.98 57.81 60.07 58.72 57.78 53.76 61.63 66.41 56.67 63.43
seed-v  50.75 50.41 58.03 58.20 59.60 66.87 57.81 63.30 65.10 54.25 65.99 70.16
mped    58.27 68.48 70.68 69.82 79.32 74.81 60.21 63.51 63.49 62.10 67.63 64.80
rcls    51.52 55.04 45.55 70.02 77.52 74.12 62.93 59.50 46.46 62.25 66.39 54.75
"""


def _cells(text: str, columns: tuple[str, ...], within: tuple[str, ...]) -> dict[tuple[str, ...], float]:
    keys = [(inner, column) for column in columns for inner in within]
    cells: dict[tuple[str, ...], float] = {}
    for words in map(str.split, text.strip().splitlines()):
        names, figures = words[: -len(keys)], words[-len(keys) :]
        cells |= {
            (*names, *key): round(float(figure) / 100, 4) for key, figure in zip(keys, figures, strict=True)
        }
    return cells


_UNSIGNED = _cells(_III, ("classification", "dnn", "t-test"), PAIRS)
_TABLES = {
    "II": _cells(_II, ("difference_ratio", "aggregation_coefficient"), _LEVELS),
    "III": _UNSIGNED,
    "IV": _UNSIGNED | _cells(_IV, ("classic", "matrix", "corrected"), PAIRS),
    "V": _cells(_V, ("windows", "true trials"), PAIRS),
    "VI": _cells(_VI, ("matrix", "unknown"), PAIRS),
    "VII": _cells(_VII, ("no prior", "prior"), PAIRS),
    "VIII": _cells(_VIII, ("DE ratio", "Katz ratio", "DE accuracy", "Katz accuracy"), PAIRS),
}


def published(table: str, *key: str) -> float:
    """A figure as a share, by its row's names and its column; NaN if the paper has none."""
    return _TABLES[table].get(key, math.nan)
