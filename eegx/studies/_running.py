"""Finding a study, running it, and writing its folder."""

import importlib
import inspect
import os
import pkgutil
from collections.abc import Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import xarray as xr

from eegx._samples.grid import is_uncut_signal
from eegx._utils import progress
from eegx._utils.checks import check_known, parse_value, positive_number, true_or_false, whole_number
from eegx._utils.json_values import to_json_value
from eegx._utils.outputs import write_results
from eegx._utils.paths import local_path
from eegx._utils.tsv import tsv_text
from eegx._version import __version__
from eegx.cube import provenance
from eegx.cube.fingerprints import fingerprint
from eegx.cube.schema import strings, with_trial_dims
from eegx.cube.sources import Cube, as_list, name_file_in_errors, resolve_cube
from eegx.errors import EegxError, counted
from eegx.models.registry import MODELS
from eegx.report.page import Page
from eegx.studies._folder import STUDY_FORMAT, check_same_run, claim_folder, read_identity
from eegx.studies._study import Study
from eegx.studies._summary import add_summary


def _names() -> list[str]:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return sorted(module.name for module in modules if not module.name.startswith("_"))


def _module(name: str) -> ModuleType:
    check_known("study", _names(), name)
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
        "citation": MODELS[module.MODEL].references[-1] if hasattr(module, "MODEL") else module.CITATION,
        "options": {option.name: option.default for option in options},
    }


def available() -> dict[str, dict[str, Any]]:
    """The studies by name, each with its ``title``, ``summary``, ``needs``, ``citation`` and ``options``."""
    return {name: _description(_module(name)) for name in _names()}


def _option(name: str, value: Any, default: Any) -> Any:
    """The value in its default's type. A number must be positive."""
    if not isinstance(default, int | float):
        return value
    value, title = parse_value(str(value).strip()), f"The option {name}"
    if isinstance(default, bool):
        return true_or_false(title, bool(value) if value in (0, 1) else value)
    return whole_number(title, value) if isinstance(default, int) else positive_number(title, value)


def _options(study: str, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    given = {name.replace("-", "_"): value for name, value in given.items()}
    for name in given:
        if not defaults:
            raise EegxError(f"{study} has no options. Leave out {name}.")
        check_known(f"option of {study},", defaults, name)
    return {**defaults, **{name: _option(name, value, defaults[name]) for name, value in given.items()}}


def _study_cube(source: Cube, classes: Sequence[str] | None, feature: str | None) -> xr.Dataset:
    cube = resolve_cube(source)
    with name_file_in_errors(source):
        has_signal = "eeg" in cube and is_uncut_signal(cube["eeg"])
        if not has_signal and feature not in cube:
            raise EegxError(
                "The cube holds no whole signal, and this study computes its own features. Give the cube "
                f"that `eegx convert` wrote{f', or one that holds `{feature}`' if feature else ''}."
            )
        if "label" not in cube.coords:
            raise EegxError("The cube has no `label`, which a study needs. Keep it when you select.")
        cube = with_trial_dims(provenance.copy_to_variables(cube))
        if classes is None:
            return cube
        labels = cube["label"].to_numpy()
        check_known("class", sorted(set(labels.flat) - {""}), *classes)
        kept = strings(name if name in classes else "" for name in labels.flat).reshape(labels.shape)
        return cube.assign_coords(label=cube["label"].copy(data=kept))


def _check_count(study: str, module: ModuleType, count: int) -> None:
    least, most = getattr(module, "CUBES", (1, 1))
    if not least <= count <= (most or count):
        wanted = counted(least, "cube") if least == most else f"at least {counted(least, 'cube')}"
        raise EegxError(f"{study} takes {wanted} and was given {count}. It needs: {module.NEEDS}")


def _report(run: Study, about: dict[str, Any], facts: dict[str, Any], settings: dict[str, Any]) -> Page:
    page = Page(about["title"], simulated=facts["simulated"]).paragraph(about["summary"])
    page.paragraph(f"This is eegx's implementation of the method. Dataset: {facts['dataset'] or 'unnamed'}.")
    add_summary(page, run)
    page.include(run.page)
    if notes := list(dict.fromkeys(run.notes)):
        page.heading("Warnings").items(notes)
    page.heading("Settings and references")
    page.code(" ".join(f"{name}={value}" for name, value in {**settings, "seed": run.seed}.items()))
    return page.items([about["citation"], *facts["citation"].splitlines()])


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
        A signal cube or its path; a list for a study across datasets. ``zhu2015`` also takes a cube of
        differential entropy.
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
        then every main score in ``scores``, the ``findings``, the report's ``tables``, and what was
        ``skipped``.
    """
    module = _module(study)
    about = _description(module)
    sources = as_list(cubes)
    _check_count(study, module, len(sources))
    settings = _options(study, options or {}, about["options"])
    seed = whole_number("seed", seed, least=0, most=2**32 - 1)
    classes = [classes] if isinstance(classes, str) else classes
    data = [_study_cube(source, classes, getattr(module, "FEATURE", None)) for source in sources]
    folder = local_path(out, "out")
    earlier = read_identity(folder)
    facts = provenance.merge([provenance.gather(cube) for cube in data])
    with progress.stage("Checking"):
        digests = [[provenance.gather(cube)["dataset"], fingerprint(cube)] for cube in data]
    identity = to_json_value(
        {"eegx_study": STUDY_FORMAT, "study": study, "classes": classes, "options": settings, "seed": seed}
        | {"cubes": digests, "eegx": __version__}
    )
    if earlier is not None and not overwrite:
        check_same_run(folder, identity, earlier)

    # The folder is touched only once there is something to write, so a refused cube costs nothing.
    body = Page(about["title"], simulated=facts["simulated"])
    run = Study(data, cache(partial(claim_folder, folder, identity, earlier)), seed, body)
    with name_file_in_errors(sources[0] if len(sources) == 1 else data[0]):
        module.run(run, **settings)
    summary = to_json_value(
        identity
        | {key: value for key, value in run.scores[0].items() if key != "name"}
        | {key: facts[key] for key in ("dataset", "simulated")}
        | {"findings": run.findings, "scores": run.scores, "skipped": run.skipped, "tables": run.tables}
    )
    files = {"report.html": _report(run, about, facts, settings).html()}
    if run.predictions is not None:
        files["predictions.tsv"] = tsv_text(run.predictions)
    write_results(run.folder(), summary, files)
    return summary
