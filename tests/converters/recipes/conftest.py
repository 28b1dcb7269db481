from dataclasses import dataclass

import numpy as np
import pytest

from eegx.bids.sources import read_stretch
from made_up import planned, write_recipe


@dataclass
class Session:
    """What the converter hands to the engine for one session."""

    recordings: list

    def __post_init__(self):
        self.labels, self.facts, self.values, self.baselines = [], [], [], {}
        self.sfreq = self.recordings[0].sfreq
        self.kinds = {channel.name: channel.kind for channel in self.recordings[0].channels}
        self.eeg = [name for name, kind in self.kinds.items() if kind == "eeg"]
        self.warnings = " ".join(text for recording in self.recordings for text in recording.warnings)
        for recording in self.recordings:
            rows = [channel.kind == "eeg" for channel in recording.channels]
            values = read_stretch(recording.data, 0, recording.data.shape[1])[rows]
            for trial in recording.trials:
                self.labels.append(trial.facts["label"])
                self.facts.append(trial.facts)
                self.values.append(values[:, trial.start : trial.start + trial.n_samples])
            for period in recording.periods:
                self.baselines[period.trial] = values[:, period.start : period.start + period.n_samples]

    def channel(self, name):
        row = list(self.kinds).index(name)
        return np.hstack([read_stretch(piece.data, 0, piece.data.shape[1])[row] for piece in self.recordings])

    def assert_trials(self, signal, stretches, atol=1e-6):
        assert [values.shape[1] for values in self.values] == [stop - start for start, stop in stretches]
        for values, (start, stop) in zip(self.values, stretches, strict=True):
            np.testing.assert_allclose(values, signal[:, start:stop], atol=atol, rtol=1e-6)


@pytest.fixture
def read(tmp_path):
    """The first session that a recipe gives. By default, it is for files such as s1_calm.csv."""

    def read_session(text="", source=tmp_path, subject=None):
        if "files =" not in text and "trials =" not in text:
            text = 'files = "s{subject}_{label}.*"\n' + text
        sessions = planned(write_recipe(tmp_path, text), source)
        session = next(session for key, session in sessions.items() if subject in (None, key[0]))
        return Session([recording for part in session.parts for recording in part.read()])

    return read_session
