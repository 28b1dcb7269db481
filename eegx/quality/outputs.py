"""The folder that `eegx quality` leaves: report.html and results.json."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from eegx._utils.outputs import check_rerun, write_results
from eegx._utils.paths import local_path
from eegx._version import __version__
from eegx.conversion.problems import TABLE
from eegx.cube.sources import Cube, location_of, resolve_cube
from eegx.errors import EegxError
from eegx.quality.design_plots import trial_table
from eegx.quality.measures import measure
from eegx.quality.outliers import find_outliers
from eegx.quality.sections import describe_outliers, quality_page, verdict
from eegx.quality.trials import summarize_by

QUALITY_FORMAT = 1


def _read_problems(source: str | None) -> pd.DataFrame | None:
    """The conversion's table, if the cube lies in the folder that `eegx convert` wrote."""
    if source is None or "://" in source:
        return None
    path, table = local_path(source, "cube").absolute(), Path(TABLE)
    derivative = path.parent if path.parent.match(str(table.parent)) else path / table.parent
    if not (file := derivative / table.name).is_file():
        return pd.DataFrame() if derivative.is_dir() else None
    try:
        with file.open(encoding="utf-8-sig") as lines:
            problems = pd.read_csv(lines, sep="\t", dtype=str, keep_default_na=False)
        return problems[["subject", "session", "trials", "problem", "detail"]].replace("n/a", "")
    except (ValueError, KeyError) as error:
        raise EegxError(
            f"{file} is damaged ({error}). Run the same `eegx convert` to write it anew."
        ) from error


def write_report(
    cube: Cube, out: str | os.PathLike[str], *, feature: str | None = None, overwrite: bool = False
) -> dict[str, Any]:
    """Measure a cube, and write one offline page about it. This is ``eegx quality``.

    Parameters
    ----------
    cube
        A signal or feature cube, or its path. The folder that `eegx.convert` wrote adds its problems.
    out
        A new or empty folder, which gets report.html and results.json.
    feature
        The variable to look at, as in `measure`.
    overwrite
        Replace the page of another cube there. No other file is ever touched.

    Returns
    -------
    dict
        The content of results.json. ``flagged_subjects`` lists the subjects that need a look.
    """
    folder = local_path(out, "out")
    source = location_of(cube)
    settings = {"cube": source, "feature": feature}
    check_rerun(folder, "eegx_quality", "a quality report", overwrite=overwrite, settings=source and settings)
    data, problems = resolve_cube(cube), _read_problems(source)
    measures = measure(cube, feature=feature)
    outliers, trials = find_outliers(measures), trial_table(measures)
    summary = {
        "eegx_quality": QUALITY_FORMAT,
        "eegx": __version__,
        "settings": settings,
        **{key: measures.attrs[key] for key in ("dataset", "simulated", "variable")},
        "n_subjects": trials["subject"].nunique(),
        "n_trials": len(trials),
        "classes": trials["label"].value_counts().sort_index().to_dict(),
        "flagged_subjects": outliers["subject"].unique().tolist(),
        "reasons": outliers.to_dict("records"),
        "notes": [verdict(measures, outliers), *describe_outliers(measures, outliers)],
        "problems": None if problems is None else problems.to_dict("records"),
    }
    for name in ("flat", "noisy"):
        mostly = summarize_by(measures[name], "subject", "mean") >= 0.5
        channels = {subject: row.index[row].tolist() for subject, row in mostly.iterrows() if row.any()}
        summary[f"{name}_channels"] = channels
    write_results(folder, summary, {"report.html": quality_page(data, measures, outliers, problems).html()})
    return summary
