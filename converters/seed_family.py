"""What SEED, SEED-IV and SEED-V share: their cap and the insides of their files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import eegx_catalog
from eegx import EegxError
from eegx.bids import Channel, FeatureLayout, FeatureTrial, Part, Recording, Trial
from eegx.bids.helpers import listing, standard_name

from .formats import matlab
from .formats.cnt import read_cnt
from .formats.opening import measure_recording
from .formats.signal import recording_of
from .publisher import BANDS, Facts, count_values, numbered_variables, other_lengths

CHANNELS = tuple(standard_name(name) for name in eegx_catalog.load("seed")["channels"])
# Of the files that are cut into trials, which do not state it.
SFREQ = 200
CNT_BITS = 32
# The prefix is the participant's initials, which must reach no output.
_TRIAL_VARIABLE = r"\w*?_?eeg(\d+)"
_SMOOTHINGS = {"lds": "LDS", "moving-average": "movingAve"}
# The electrodes behind the rows of the asymmetry features are not documented.
_ROWS = {"de": "channel", "psd": "channel", "dasm": "lateral_pair", "rasm": "lateral_pair"}
_ROWS |= {"asm": "asm_row", "dcau": "caudal_pair"}
_ROW_COUNTS = {"lateral_pair": 27, "asm_row": 54, "caudal_pair": 23}


@dataclass(frozen=True)
class Clip:
    """One trial as the catalog has it. Where only a count of windows is known, `seconds` is a range."""

    facts: Mapping[str, str | float]
    seconds: range


def mat_content(files: Sequence[Path]) -> dict[str, tuple[int, ...]] | None:
    """The variables of a folder's first readable file. Folders of signals and features use the same names."""
    for file in files:
        with suppress(EegxError):
            if shapes := matlab.variable_shapes(file, nested=False):
                return shapes
    return None


def by_folder(files: Sequence[Path]) -> list[list[Path]]:
    folders: dict[Path, list[Path]] = {}
    for file in files:
        folders.setdefault(file.parent, []).append(file)
    return list(folders.values())


def holds_features(shapes: Mapping[str, object]) -> bool:
    return any(name.startswith(("de_", "psd_")) and "eeg" not in name for name in shapes)


def smoothing_of(form: str) -> str:
    return "moving-average" if form.endswith("moving-average") else "lds"


def feature_layout(window: int, smoothing: str | None) -> FeatureLayout:
    labels = {"channel": CHANNELS, "band": BANDS}
    numbers = {dim: tuple(range(1, count + 1)) for dim, count in _ROW_COUNTS.items()}
    dims = {name: (rows, "band") for name, rows in _ROWS.items()}
    return FeatureLayout(
        window=window, sfreq=SFREQ, dims=dims, labels={**labels, **numbers}, smoothing=smoothing
    )


def _read_trials(file: Path, clips: Sequence[Clip], facts: Facts) -> Iterator[Recording]:
    numbers, simulated = range(1, len(clips) + 1), matlab.is_simulated(file)
    variables = numbered_variables(file, matlab.variable_shapes(file), _TRIAL_VARIABLE, numbers, facts)
    for number, variable, clip in zip(numbers, variables, clips, strict=True):
        data = matlab.read_variable(file, variable)
        seconds, spare = divmod(data.shape[-1], SFREQ)
        yield Recording(
            file=file,
            data=data,
            sfreq=SFREQ,
            channels=[Channel(name) for name in CHANNELS],
            trials=[Trial(number=number, start=0, n_samples=data.shape[-1], facts=clip.facts)],
            warnings=[] if simulated or (seconds in clip.seconds and spare == 1) else [other_lengths(facts)],
        )


def trials_part(file: Path, clips: Sequence[Clip], facts: Facts) -> Part:
    """A MATLAB file with one variable per trial."""
    measure = partial(count_values, file, _TRIAL_VARIABLE, SFREQ)
    return Part(files=[file], read=partial(_read_trials, file, clips, facts), measure=measure)


def _read_features(
    file: Path, clips: Sequence[Clip], layout: FeatureLayout, facts: Facts
) -> Iterator[FeatureTrial]:
    shapes, numbers = matlab.variable_shapes(file), range(1, len(clips) + 1)
    smoothed = _SMOOTHINGS[layout.smoothing or ""]
    features = [name for name in _ROWS if name == "de" or f"{name}_{smoothed}1" in shapes]
    variables = {
        name: numbered_variables(file, shapes, rf"{name}_{smoothed}(\d+)", numbers, facts)
        for name in features
    }
    arrays = matlab.read_variables(file, [variable for names in variables.values() for variable in names])
    if flat := [name for name, array in arrays.items() if array.ndim != 3]:
        raise EegxError(
            f"'{flat[0]}' in {file} is not rows by windows by bands. Restore the publisher's file."
        )
    for number, clip in zip(numbers, clips, strict=True):
        values = {name: arrays[variables[name][number - 1]].swapaxes(0, 1) for name in features}
        usual = len(values["de"]) == clip.seconds[0] // layout.window
        yield FeatureTrial(
            file=file,
            number=number,
            values=values,
            facts=clip.facts,
            warnings=[] if usual else [other_lengths(facts)],
        )


def features_part(file: Path, clips: Sequence[Clip], layout: FeatureLayout, facts: Facts) -> Part:
    """A MATLAB file with variables such as de_LDS1."""
    measure = partial(count_values, file, rf"\w+_{_SMOOTHINGS[layout.smoothing or '']}\d+", SFREQ)
    return Part(files=[file], read=partial(_read_features, file, clips, layout, facts), measure=measure)


def _read_continuous(
    file: Path, clips: Sequence[Clip], times: Sequence[tuple[float, float]], facts: Facts
) -> Iterator[Recording]:
    recording = recording_of(file, read_cnt(file, CNT_BITS), scalp=CHANNELS)
    warnings, trials = list(recording.warnings), []
    if lacking := [name for name in CHANNELS if Channel(name) not in recording.channels]:
        warnings.append(f"Some recordings lack {listing(lacking)}.")
    for number, (clip, seconds) in enumerate(zip(clips, times, strict=True), start=1):
        start, end = (round(edge * recording.sfreq) for edge in seconds)
        trials.append(Trial(number=number, start=start, n_samples=end - start, facts=clip.facts))
        if round(seconds[1] - seconds[0]) not in clip.seconds:
            warnings.append(other_lengths(facts))
    yield replace(recording, trials=trials, warnings=list(dict.fromkeys(warnings)))


def continuous_part(
    file: Path, clips: Sequence[Clip], times: Sequence[tuple[float, float]], facts: Facts
) -> Part:
    """A NeuroScan file, with each trial's start and end in seconds."""
    read = partial(_read_continuous, file, clips, times, facts)
    return Part(files=[file], read=read, measure=partial(measure_recording, file, CNT_BITS))
