"""Each trial's recording, onset and order, from a converter through BIDS to the cube."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import eegx
from eegx import bids
from made_up import signature

CHANNELS = [bids.Channel("Fz"), bids.Channel("Cz")]


@pytest.fixture
def convert(tmp_path):
    """Convert sessions, each given as a list of recordings."""

    def run(*sessions, **options):
        planned = [
            bids.Session(
                subject="1",
                session=str(number),
                parts=[bids.Part(files=[item.file], read=lambda item=item: [item]) for item in recordings],
            )
            for number, recordings in enumerate(sessions, start=1)
        ]
        plan = bids.Plan(info=bids.DatasetInfo(name="timing", simulated=True), sessions=planned)
        converter = bids.Converter(title="timing", plan=lambda _: plan)
        return eegx.convert(converter, tmp_path, tmp_path / "out", workers=1, **options)

    return run


def recording(file, starts, facts=None, **fields):
    """`starts` has each trial's first sample, by its number."""
    trials = [
        bids.Trial(
            number=number, start=start, n_samples=50, facts={"label": "a", **(facts or {}).get(number, {})}
        )
        for number, start in starts.items()
    ]
    data = signature(1, 1, shape=(2, 400))
    return bids.Recording(file=file, data=data, sfreq=100, channels=CHANNELS, trials=trials, **fields)


def rows(cube, name):
    return cube[name].fillna(-1).values[0].tolist()


def test_onsets_count_pauses_and_order_is_never_guessed(convert, tmp_path):
    ann, bob, cy, dee, epochs = (tmp_path / name for name in ("ann", "bob", "cy", "dee", "epochs"))
    cube = convert(
        [recording(ann, {2: 100}, offset=0.0), recording(ann, {1: 20}, offset=64.0)],
        [recording(bob, {1: 10}, offset=0.0), recording(cy, {2: 30}, offset=0.0)],
        [recording(dee, {1: 10}, offset=0.0, run=2), recording(ann, {2: 300}, offset=0.0, run=1)],
        [recording(epochs, {1: 0}, {1: {"order": 7}}), recording(epochs, {2: 0}, {2: {"order": 3}})],
        resample=50,
    )
    assert rows(cube, "onset") == [[64.2, 1], [0.1, 0.3], [0.1, 3], [-1, -1]]
    assert rows(cube, "order") == [[2, 1], [-1, -1], [2, 1], [7, 3]]
    names = cube.recording.values[0]
    assert names[0, 0] == names[0, 1] == names[2, 1] and len(set(names[:3].ravel())) == 4
    assert names[3].tolist() == ["", ""] and "ann" not in "".join(names.ravel())


def test_columns_that_mean_something_else_are_set_aside(convert, tmp_path):
    facts = {number: {"order": "AB", "recording": "morning"} for number in (1, 2)}
    cube = convert([recording(tmp_path / "a", {1: 200, 2: 0}, facts)])
    assert rows(cube, "order") == [[2, 1]] and cube.source_order.values.ravel().tolist() == ["AB"] * 2
    assert cube.source_recording.values.ravel().tolist() == ["morning"] * 2


def test_a_conversion_begun_without_timing_ends_without_it(convert, tmp_path):
    sessions = [[recording(tmp_path / name, {1: 0, 2: 100}, offset=0.0)] for name in "ab"]
    expected = convert(*sessions).drop_vars(["recording", "onset", "order"]).load()
    shutil.rmtree(tmp_path / "out/sub-1/ses-2")
    (table,) = tmp_path.glob("out/sub-1/ses-1/eeg/*_events.tsv")
    events = pd.read_csv(table, sep="\t").drop(columns=["recording", "recording_start", "order"])
    events.to_csv(table, sep="\t", index=False)
    receipt = table.parent.with_name(".eegx-source.json")
    receipt.write_text(
        json.dumps({key: value for key, value in json.loads(receipt.read_text()).items() if key != "timed"})
    )
    assert convert(*sessions).equals(expected)
    assert "order" in convert(*sessions, overwrite=True).coords


def test_markers_and_short_pulses_survive_a_rate_just_off_a_whole_number(convert, tmp_path):
    data = np.vstack([signature(1, 1, shape=(1, 2000)), np.zeros(2000)])
    data[1, [101, 502, 1003]] = 1, 2, 3
    source = bids.Recording(
        file=tmp_path / "a",
        data=data,
        sfreq=255.97,
        channels=[CHANNELS[0], bids.Channel("Trigger", "stim", "")],
        trials=[bids.Trial(number=1, start=0, n_samples=2000, facts={"label": "a"})],
        events=[bids.Event("A", 0), bids.Event("tone", 1024)],
    )
    codes = convert([source], resample=64).aux.values.ravel()
    assert codes[codes != 0].tolist() == [1, 2, 3]
    events = pd.read_csv(next(tmp_path.glob("out/sub-1/ses-1/eeg/*_events.tsv")), sep="\t")
    assert events.set_index("trial_type").loc["tone", ["onset", "duration"]].tolist() == [4, 0]
    assert events.trial_type.tolist() == ["a", "tone"]
