"""Finding a study, running it, and writing its folder."""

import importlib
import inspect
import json
import os
import pkgutil
import shutil
from collections.abc import Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from eegx._samples.sources import Cube, as_list, name_file_in_errors, resolve_cube
from eegx._utils import progress
from eegx._utils.checks import whole_number
from eegx._utils.files import write_text
from eegx._utils.json_values import to_json_value
from eegx._utils.outputs import read_earlier_run, replacement_refused, write_results
from eegx._utils.tsv import tsv_text
from eegx._version import __version__
from eegx.cube import provenance
from eegx.cube.fingerprints import fingerprint
from eegx.cube.schema import strings, with_trial_dims
from eegx.errors import EegxError, counted, unknown_name
from eegx.report.page import Page
from eegx.studies._study import Study

STUDY_FORMAT = 1
_MARKER = "study.json"
_OUTPUTS = ("results.json", "predictions.tsv", "report.html")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def _names() -> list[str]:
    found = pkgutil.iter_modules([str(Path(__file__).parent)])
    return sorted(module.name for module in found if not module.name.startswith("_"))


def _module(name: str) -> ModuleType:
    if name not in _names():
        raise unknown_name("study", name, _names())
    return importlib.import_module(f"{__package__}.{name}")


def _description(module: ModuleType) -> dict[str, Any]:
    title, summary = (
        " ".join(text.split()) for text in inspect.cleandoc(module.__doc__ or "").split("\n\n")[:2]
    )
    options = list(inspect.signature(module.run).parameters.values())[1:]
    return {
        "title": title.rstrip("."),
        "summary": summary,
        "needs": module.NEEDS,
        "citation": module.CITATION,
        "options": {option.name: option.default for option in options},
    }


def available() -> dict[str, dict[str, Any]]:
    """The studies by name, each with its ``title``, ``summary``, ``needs``, ``citation`` and ``options``."""
    return {name: _description(_module(name)) for name in _names()}


def _option(name: str, value: Any, default: Any) -> Any:
    """The value in its default's type. A number must be positive."""
    text = str(value).strip()
    if isinstance(default, bool):
        if text.lower() not in _TRUTH:
            raise EegxError(f"The option {name} is '{value}'. Give true or false.")
        return _TRUTH[text.lower()]
    if not isinstance(default, int | float):
        return value
    try:
        number = type(default)(text)
    except ValueError:
        number = 0
    if not 0 < number < np.inf:
        kind = "whole number" if isinstance(default, int) else "number"
        raise EegxError(f"The option {name} is '{value}'. Give a {kind} above 0, such as {default}.")
    return number


def _options(study: str, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    given = {name.replace("-", "_"): value for name, value in given.items()}
    for name in given:
        if not defaults:
            raise EegxError(f"{study} has no options. Leave out {name}.")
        if name not in defaults:
            raise unknown_name(f"option of {study},", name, defaults)
    return {**defaults, **{name: _option(name, value, defaults[name]) for name, value in given.items()}}


def _signal_cube(source: Cube, classes: Sequence[str] | None) -> xr.Dataset:
    cube = resolve_cube(source)
    with name_file_in_errors(source):
        if "eeg" not in cube or "time" not in cube["eeg"].dims or "window" in cube.coords:
            raise EegxError(
                "The cube holds no whole signal, and a study computes its own features. "
                "Give the cube that `eegx convert` wrote."
            )
        if "label" not in cube.coords:
            raise EegxError("The cube has no `label`, which a study needs. Keep it when you select.")
        cube = with_trial_dims(provenance.copy_to_variables(cube))
        if classes is None:
            return cube
        labels = cube["label"].to_numpy()
        present = sorted(set(labels.flat) - {""})
        if unknown := [name for name in classes if name not in present]:
            raise unknown_name("class", unknown[0], present)
        kept = strings(name if name in classes else "" for name in labels.flat).reshape(labels.shape)
        return cube.assign_coords(label=cube["label"].copy(data=kept))


def _check_count(study: str, module: ModuleType, count: int) -> None:
    least, most = getattr(module, "CUBES", (1, 1))
    if not least <= count <= (most or count):
        wanted = counted(least, "cube") if least == most else f"at least {counted(least, 'cube')}"
        raise EegxError(f"{study} takes {wanted} and was given {count}. It needs: {module.NEEDS}")


def _check_same_run(out: Path, identity: dict[str, Any], earlier: dict[str, Any]) -> None:
    if changed := [key for key in identity if earlier.get(key) != identity[key]]:
        raise replacement_refused(out, f"a run that differs from this one in `{changed[0]}`")


def _claimed(out: Path, identity: dict[str, Any], earlier: dict[str, Any] | None) -> Path:
    """Keep what the folder holds only if it came from the same cubes and options."""
    if earlier is not None and earlier != identity:
        if (out / "steps").exists():
            shutil.rmtree(out / "steps")
        for name in _OUTPUTS:
            (out / name).unlink(missing_ok=True)
    out.mkdir(parents=True, exist_ok=True)
    write_text(out / _MARKER, json.dumps(identity, indent=1) + "\n")
    return out


def _write(run: Study, summary: dict[str, Any]) -> None:
    files = {"report.html": run.page.html()}
    if run.predictions is not None:
        files["predictions.tsv"] = tsv_text(run.predictions)
    write_results(run.folder(), summary, files)


def reproduce(
    study: str,
    cubes: Cube | Sequence[Cube],
    out: str | os.PathLike[str],
    *,
    classes: Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Run a published study's method on your cubes, and write its tables and figures as a report.

    Parameters
    ----------
    study
        A name from `available`.
    cubes
        A signal cube or its path; a list for a study across datasets.
    out
        A new or empty folder. The same call on the same cubes may be repeated there, and resumes.
    classes
        Use only the trials with these labels.
    options
        Settings of the study, which `available` lists with their defaults.
    seed
        The seed of splits, searches and models.
    overwrite
        Replace another run in that folder.

    Returns
    -------
    dict
        What results.json holds: the main ``accuracy`` with its ``chance``, ``folds`` and ``test_access``,
        then every main figure in ``scores``, the report's ``tables``, and what was ``skipped``.
    """
    module = _module(study)
    about = _description(module)
    sources = as_list(cubes)
    _check_count(study, module, len(sources))
    settings = _options(study, options or {}, about["options"])
    seed = whole_number("seed", seed, least=0, most=2**32 - 1)
    classes = [classes] if isinstance(classes, str) else classes
    every = [_signal_cube(source, classes) for source in sources]
    folder = Path(out).expanduser()
    earlier = read_earlier_run(folder, "eegx_study", "a study's results", _MARKER)
    facts = provenance.merge([provenance.gather(cube) for cube in every])
    with progress.stage("Checking"):
        digests = [[provenance.gather(cube)["dataset"], fingerprint(cube)] for cube in every]
    identity = to_json_value(
        {"eegx_study": STUDY_FORMAT, "study": study, "classes": classes, "options": settings, "seed": seed}
        | {"cubes": digests, "eegx": __version__}
    )
    if earlier is not None and not overwrite:
        _check_same_run(folder, identity, earlier)

    page = Page(about["title"], simulated=facts["simulated"]).paragraph(about["summary"])
    page.paragraph(f"This is eegx's implementation of the method. Dataset: {facts['dataset'] or 'unnamed'}.")
    # The folder is touched only once there is something to write, so a refused cube costs nothing.
    run = Study(every, cache(partial(_claimed, folder, identity, earlier)), seed, page)
    with name_file_in_errors(sources[0] if len(sources) == 1 else every[0]):
        module.run(run, **settings)
    if run.notes:
        page.heading("Warnings").items(dict.fromkeys(run.notes))
    page.heading("Settings and references")
    page.code(" ".join(f"{name}={value}" for name, value in {**settings, "seed": seed}.items()))
    page.items([about["citation"], *facts["citation"].splitlines()])
    summary = to_json_value(
        identity
        | {key: value for key, value in run.scores[0].items() if key != "name"}
        | {key: facts[key] for key in ("dataset", "simulated")}
        | {"scores": run.scores, "skipped": run.skipped, "tables": run.tables}
    )
    _write(run, summary)
    return summary
