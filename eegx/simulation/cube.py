"""Simulated cubes."""

from collections.abc import Sequence, Sized
from dataclasses import asdict, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from eegx._utils.checks import whole_number
from eegx.cube import provenance
from eegx.cube.assembly import lazy_signal
from eegx.cube.channels import TEN_TWENTY
from eegx.cube.schema import POLARITIES, coordinates, signal_cube
from eegx.errors import EegxError
from eegx.simulation.design import Design
from eegx.simulation.signals import SignalModel

_SETTINGS = ("sfreq", "seed", "effect", "subject_spread", "session_spread", "trial_spread")


def _lengths(duration: ArrayLike, shape: tuple[int, int, int], sfreq: float) -> np.ndarray:
    try:
        seconds = np.broadcast_to(np.asarray(duration, dtype=float), shape)
    except (TypeError, ValueError):
        raise EegxError(
            f"duration does not fit {shape} subjects, sessions and trials. Give one number, or one per trial."
        ) from None
    if not (np.isfinite(seconds).all() and seconds.min() >= 0 and seconds.max() * sfreq >= 2):
        raise EegxError("duration must be seconds: 0 for an absent trial, and above 0 for at least one.")
    return np.round(seconds * sfreq).astype(int)


def simulate(
    *,
    subjects: int = 4,
    sessions: int = 1,
    trials: int = 6,
    duration: ArrayLike = 20.0,
    labels: Sequence[str] = POLARITIES,
    channels: Sequence[str] = TEN_TWENTY,
    sfreq: float = 200.0,
    effect: float = 1.0,
    informative_channels: int | None = None,
    subject_spread: float = 0.2,
    session_spread: float = 0.1,
    trial_spread: float = 0.1,
    design: str = "alternating",
    shared_stimuli: bool = True,
    stimulus_spread: float = 0.0,
    drift: float = 0.0,
    duplicates: int = 0,
    overlap: float = 0.0,
    seed: int = 0,
) -> xr.Dataset:
    """A lazy cube of simulated EEG: 1/f noise with an alpha peak, marked ``simulated``.

    Subject, session, trial and class each scale the amplitude of every channel and band. The options from
    `design` to `overlap` plant the confounds that evaluation reports as findings.

    Parameters
    ----------
    subjects, sessions, trials
        How many of each. Subjects alternate between the sexes.
    duration
        Seconds: one number, or an array that broadcasts to (subjects, sessions, trials).
        A trial of 0 seconds is absent.
    labels
        The classes.
    channels, sfreq
        Electrode names, by default the 19 of the 10-20 system, and the rate in hertz.
    effect
        Size of the class effect. At 1 it changes log amplitude in beta and gamma with an SD of 0.1;
        at 0 the labels mean nothing. Its pattern depends on the label and the channel's name alone.
    informative_channels
        Give each subject this many channels of their own, the same in all sessions, in place of that
        shared pattern. From the alphabetically first class to the last, log amplitude in beta and gamma
        moves there by 0.2 × `effect`, up or down. The coordinate ``informative`` (subject, channel) holds
        the truth: 1 for up, -1 for down, otherwise 0.
    subject_spread, session_spread, trial_spread
        SD of the log amplitude that each adds.
    design
        How classes are assigned. Trials take them in turn (``"alternating"``), in one block each
        (``"blocks"``), or in another random order in each session (``"random"``). With ``"sessions"`` each
        session has one class, so that `session_spread` can pass for it.
    shared_stimuli
        Whether every session shows the same clips, each of one class. Otherwise no clip is shown twice.
    stimulus_spread
        SD of each clip's signature: a log amplitude, the same for everyone and unrelated to the class.
    drift
        SD of each trial's step in a random walk of log amplitude. All sessions share half its variance.
    duplicates
        How many of the last subjects are rescaled copies of the first ones.
    overlap
        The share of each trial, below 1, that the next trial repeats. A session is then one recording, and
        the cube has ``recording``, ``onset`` and ``order``.
    seed
        The same seed gives the same cube.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=2, trials=3, duration=[4, 6, 5])
    >>> cube.eeg.shape, cube.attrs["simulated"]
    ((2, 1, 3, 19, 1200), True)
    """
    for name, count in {"subjects": subjects, "sessions": sessions, "trials": trials}.items():
        whole_number(name, count)
    for name, names in {"labels": labels, "channels": channels}.items():
        if isinstance(names, str) or not isinstance(names, Sized) or not len(names):
            raise EegxError(f"{name} is {names!r}. Give a list of names.")
    model = SignalModel(
        tuple(map(str, channels)), sfreq, seed, effect, subject_spread, session_spread, trial_spread,
        stimulus_spread=stimulus_spread, drift=drift,
    )  # fmt: skip
    model = replace(model, sfreq=float(sfreq))
    if informative_channels is not None:
        classes = tuple(sorted(set(map(str, labels))))
        model = replace(model, informative_channels=informative_channels, classes=classes)
    plan = Design(design, bool(shared_stimuli), duplicates, overlap)
    rows, tasks = plan.lay_out(model, labels, _lengths(duration, (subjects, sessions, trials), sfreq))
    people = {str(index + 1): {"sex": "FM"[index % 2]} for index in range(subjects)}
    frame = coordinates(rows, channels=model.channels, sfreq=sfreq, participants=people)

    settings = {name: getattr(model, name) for name in _SETTINGS}
    # A confound is named only where it is planted.
    settings |= {name: getattr(model, name) for name in ("stimulus_spread", "drift") if getattr(model, name)}
    settings |= {name: value for name, value in asdict(plan).items() if value != getattr(Design, name)}
    if informative_channels is not None:
        settings["informative_channels"] = int(informative_channels)
    cube = signal_cube(
        frame,
        lazy_signal(frame, len(model.channels), tasks),
        {
            "dataset": "simulated",
            "license": "CC0-1.0",
            "redistributable": True,
            "citation": "",
            "simulated": True,
            "history": [provenance.step("simulate", **settings | {"seed": int(seed)})],
        },
    )
    if informative_channels is None:
        return provenance.seal(cube)
    signs = np.array([model.signs(str(subject)) for subject in cube["subject"].to_numpy()], dtype=np.int8)
    return provenance.seal(cube.assign_coords(informative=(("subject", "channel"), signs)))
