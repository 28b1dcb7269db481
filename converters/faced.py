"""FACED: processed signals, raw recordings, and the publisher's features."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import eegx_catalog
from eegx import EegxError
from eegx.bids import Channel, FeatureLayout, FeatureTrial, Part, Plan, Recording, Request, Session, Trial
from eegx.bids.helpers import listing

from . import publisher
from .discovery import folder_names, source_files
from .faced_raw import read_raw
from .formats import matlab, pickles
from .formats.opening import measure_recording
from .participants import with_publishers_people

# One subject's facts, by clip.
_Clips = Mapping[int, Mapping[str, str | float]]

_FACTS = eegx_catalog.load("faced")
_CLIPS: _Clips = {
    number: {"label": clip["label"], "polarity": clip["polarity"], "stimulus": f"clip{number}"}
    for number, clip in enumerate(_FACTS["clips"], start=1)
}
_ROWS = [*map(Channel, _FACTS["channels"]), *(Channel(name, "misc") for name in _FACTS["mastoids"])]
_FEATURES = ("de", "psd")
_LAYOUT = FeatureLayout(
    window=1,
    sfreq=_FACTS["sfreq"],
    dims=dict.fromkeys(_FEATURES, ("channel", "band")),
    labels={"channel": _FACTS["channels"], "band": publisher.BANDS},
)
_SUBJECT = re.compile(r"sub(\d+)", re.IGNORECASE)
_PICKLE = re.compile(r"sub(\d+)(\.pkl){1,2}", re.IGNORECASE)
_RATINGS_FILE = "After_remarks.mat"


def _read_ratings(file: Path) -> _Clips:
    """The file's rows are in the order shown."""
    fields: dict[str, Any] = matlab.read_tree(file, "After_remark")
    clips = {}
    for order in _CLIPS:
        number, scores = (
            np.ravel(fields.get(f"After_remark.{order}.{name}", [])) for name in ("vid", "score")
        )
        if number.size == 1 and scores.size == len(_FACTS["ratings"]) and scores.dtype.kind in "fiu":
            ratings = zip(_FACTS["ratings"], scores.astype(float).tolist(), strict=True)
            clips[number.item()] = {name: value for name, value in ratings if np.isfinite(value)}
            clips[number.item()]["order"] = order
    if clips.keys() != _CLIPS.keys():
        raise EegxError(
            f"{file} does not give twelve ratings for each of the clips 1 to {len(_CLIPS)}. "
            "Restore the publisher's file, or remove it to convert this subject without ratings."
        )
    return {number: {**facts, **clips[number]} for number, facts in _CLIPS.items()}


def _read_clips(file: Path, last_axes: Sequence[int], warnings: list[str]) -> np.ndarray:
    """A pickle's array, which is in the order of the clips' numbers."""
    array, published = pickles.read_array(file), (len(_CLIPS), len(_ROWS), *last_axes)
    if array.ndim != len(published) or array.shape[:2] + array.shape[3:] != published[:2] + published[3:]:
        raise EegxError(
            f"{file} holds an array of shape {array.shape}, where FACED has {published}. Keep the "
            "publisher's files in their folders: Processed_data, Clisa_data, DE or PSD."
        )
    if array.shape != published:
        warnings.append(publisher.other_lengths(_FACTS))
    return array


def _read_processed(file: Path, clips: _Clips) -> Iterator[Recording]:
    warnings: list[str] = []
    signals = _read_clips(file, [_FACTS["seconds"]["processed"] * _FACTS["sfreq"]], warnings)
    for number, data in enumerate(signals, start=1):
        trial = Trial(number=number, start=0, n_samples=data.shape[1], facts=clips[number])
        yield Recording(
            file=file, data=data, sfreq=_FACTS["sfreq"], channels=_ROWS, trials=[trial], warnings=warnings
        )


def _read_features(files: Mapping[str, Path], clips: _Clips) -> Iterator[FeatureTrial]:
    warnings: list[str] = []
    axes, n_scalp = (_FACTS["seconds"]["processed"], len(publisher.BANDS)), len(_FACTS["channels"])
    arrays = {name: _read_clips(file, axes, warnings) for name, file in files.items()}
    for number, facts in clips.items():
        values = {name: array[number - 1, :n_scalp].swapaxes(0, 1) for name, array in arrays.items()}
        yield FeatureTrial(
            file=next(iter(files.values())), number=number, values=values, facts=facts, warnings=warnings
        )


def _measure_pickles(files: Sequence[Path]) -> tuple[int, float]:
    return sum(file.stat().st_size for file in files) // 8, _FACTS["sfreq"]


def _part(files: Mapping[str, Path], clips: _Clips) -> Part:
    """`files` are one subject's, by kind."""
    paths = list(files.values())
    if "raw" in files:
        events = paths[0].with_name("evt.bdf")
        if not events.is_file():
            raise EegxError(f"{paths[0]} has no evt.bdf beside it, which marks the clips. Copy it there.")
        read_file = partial(read_raw, paths[0], events, clips)
        return Part(files=[paths[0], events], read=read_file, measure=partial(measure_recording, paths[0]))
    measure = partial(_measure_pickles, paths)
    if files.keys() <= set(_FEATURES):
        return Part(files=paths, read=partial(_read_features, files, clips), measure=measure)
    return Part(files=paths, read=partial(_read_processed, paths[0], clips), measure=measure)


def _files_by_kind(source: Path) -> dict[str, dict[str, Path]]:
    """By kind and subject. Only its folder tells what a pickle holds."""
    kinds: dict[str, dict[str, Path]] = {}
    named = {"data.bdf": "raw", _RATINGS_FILE.lower(): "ratings"}
    for file in source_files(source):
        folder = folder_names(file, source)[-1]
        if match := _PICKLE.fullmatch(file.name):
            kind = folder if folder in _FEATURES else "clisa" if "clisa" in folder else "processed"
        elif file.name.lower() in named and (match := _SUBJECT.fullmatch(folder)):
            kind = named[file.name.lower()]
        else:
            continue
        if (first := kinds.setdefault(kind, {}).setdefault(str(int(match[1])), file)) != file:
            raise EegxError(f"{first} and {file} are the same subject. Keep only one of them.")
    return kinds


def _download_folder(source: Path) -> Path:
    """SOURCE can be one of the publisher's folders, and the side files are above those."""
    folder = source.resolve()
    inner = r"sub\d+|data|processed_data|clisa_data|eeg_features|de|psd"
    while re.fullmatch(inner, folder.name, re.IGNORECASE) and not (folder / "Data").is_dir():
        folder = folder.parent
    return folder


def _choose_kinds(
    request: Request, files: Mapping[str, Mapping[str, Path]]
) -> tuple[str, list[str], list[str]]:
    """The form, the kinds of file that it reads, and notes."""
    features = [name for name in _FEATURES if name in files]
    forms = {kind: list(paths.values()) for kind, paths in files.items()}
    forms["features"] = [file for name in features for file in forms[name]]
    if len(features) == 1 and request.form is None:
        del forms[features[0]]
    form, notes = publisher.choose_form(_FACTS, request, forms)
    if form != "features":
        return form, [form], notes
    largest = max(features, key=lambda name: len(files[name]))
    kinds = [name for name in features if files[name].keys() == files[largest].keys()]
    for name in set(features) - set(kinds):
        notes.append(f"{name.upper()} is left out, as it has other subjects. --form {name} reads it.")
    return form, kinds, notes


def _plan(request: Request) -> Plan:
    files, download = _files_by_kind(request.source), _download_folder(request.source)
    form, kinds, notes = _choose_kinds(request, files)
    sessions, unrated = [], []
    for subject in files[kinds[0]]:
        paths, clips = {kind: files[kind][subject] for kind in kinds}, _CLIPS
        ratings = files.get("ratings", {}).get(
            subject, download / "Data" / f"sub{subject:0>3}" / _RATINGS_FILE
        )
        try:
            if ratings.is_file():
                clips = _read_ratings(ratings)
            else:
                unrated.append(subject)
            part = _part(paths, clips)
        except EegxError as error:
            part = publisher.failing_part(list(paths.values()), error)
        sessions.append(Session(subject=subject, session="1", parts=[part], settings=list(clips.values())))
    if unrated:
        lost = "ratings" if form == "raw" else "ratings and the order of the clips"
        notes.append(f"There is no {_RATINGS_FILE} for subject {listing(unrated)}, so {lost} are left out.")
    if form == "raw":
        notes.append("FACED's raw files are at 250 or 1000 Hz. A mixture of them needs --resample 250.")
    if faulty := [subject for subject in _FACTS["faulty_subjects"] if subject in files[kinds[0]]]:
        notes.append(f"Subject {listing(faulty)} is known to have a faulty recording, and is kept.")
    is_inner = download != request.source.resolve() and any(download.glob("Recording_info.*"))
    plan = Plan(
        info=publisher.dataset_info(_FACTS, []),
        form=form,
        sessions=sessions,
        features=_LAYOUT if kinds[0] in _FEATURES else None,
        notes=notes,
    )
    return with_publishers_people(plan, download if is_inner else request.source, "recording_info")


converter = publisher.converter_of(_FACTS, plan=_plan)
