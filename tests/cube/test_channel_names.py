import pytest

from eegx.cube.channels import channel_kind, channel_kinds, is_site, standard_names, template


@pytest.mark.parametrize(
    ("names", "standard"),
    [
        ("RAW_TP9|EEG.AF3|EEG T3-LE|POL Fp1", "TP9|AF3|T7|Fp1"),
        ("F3-M2|F4-M1|C3:M2", "F3|F4|C3"),
        ("Fp1-Cz|T3-CZ|ECG", "Fp1|T7|ECG"),
        ("A1-T3|T3-C3|C4-T4|T4-A2", "A1-T3|T3-C3|C4-T4|T4-A2"),
        ("Fpz-Cz|Pz-Oz", "Fpz-Cz|Pz-Oz"),
        ("C3-A1|C3-A2|O1-A2", "C3-A1|C3-A2|O1"),
    ],
)
def test_a_shared_reference_is_dropped_and_pairs_stay(names, standard):
    assert standard_names(names.split("|")) == standard.split("|")


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (
            "stim",
            "Marker0|Marker Channel|MarkerValueInt|EEG.MarkerHardware|TRIGGER|STI 014|Elements|event_id",
        ),
        ("eog", "EEG ROC-REF|LOC-A2|hEOG"),
        ("resp", "EEG RESP1-REF|Airflow"),
        (
            "misc",
            "Right AUX|AUX_RIGHT|PHOTIC-REF|Sample Index|EEG.Counter|TIME_STAMP_ms|CQ_AF3|CQ.AF3|HSI_TP9",
        ),
        (
            "misc",
            "Alpha_TP9|POW.F7.BetaL|Accel Channel 0|GYROX|MOT.Q0|Not Used|MarkerIndex|EEG DC1-REF|response",
        ),
        ("eeg", "EXG Channel 0|EEG 001|ch7|E12|T1|Fp1-F7|A1-T3"),
    ],
)
def test_kinds(kind, names):
    assert {name: channel_kind(name) for name in names.split("|")} == dict.fromkeys(names.split("|"), kind)


def test_no_site_but_the_ears_is_taken_for_another_sensor():
    sites = list(template()["ch_pos"])
    assert {name for name, kind in zip(sites, channel_kinds(sites), strict=True) if kind != "eeg"} == {
        "A1",
        "A2",
        "M1",
        "M2",
    }
    assert all(map(is_site, sites))
