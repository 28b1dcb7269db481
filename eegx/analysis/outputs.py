"""The folder that an analysis leaves: results.json, embedding.tsv and report.html."""

import os
from collections.abc import Sequence

import xarray as xr

from eegx._samples.rows import SAMPLE_DIMS, select_features
from eegx._utils.checks import whole_number
from eegx._utils.json_values import to_json_value
from eegx._utils.outputs import check_rerun, write_results
from eegx._utils.paths import local_path
from eegx._utils.tsv import tsv_text
from eegx._version import __version__
from eegx.analysis import sections
from eegx.analysis.measures import aggregation_of
from eegx.analysis.views import MAX_POOLED, embedding_of, spread_rows
from eegx.cube.sources import Cube, location_of, name_file_in_errors, resolve_cube
from eegx.models.wcmf.layout import session_codes
from eegx.models.wcmf.named import REFERENCE
from eegx.models.wcmf.weights import read_samples, weights_of
from eegx.report.page import Page

ANALYSIS_FORMAT = 1


def _select_variables(cube: xr.Dataset, features: Sequence[str] | None) -> xr.Dataset:
    """Covariance matrices would swamp other features, so they are read only alone or by name."""
    default = [str(name) for name in cube.data_vars if name != "covariance"]
    return cube[select_features(cube, features or default)]


def analyze(
    cube: Cube,
    out: str | os.PathLike[str],
    *,
    target: str = "label",
    classes: Sequence[str] | None = None,
    features: Sequence[str] | None = None,
    seed: int = 0,
    overwrite: bool = False,
) -> xr.Dataset:
    """Write a report on what the samples cluster by: measures, t-SNE views, and energy and weight maps.

    Parameters
    ----------
    cube
        A feature cube, one of its variables, or its path.
    out
        A new or empty folder. It gets report.html, results.json and embedding.tsv.
    target, classes, seed
        As in `aggregation`.
    features
        The variables to use; by default all but ``covariance``.
    overwrite
        Replace another analysis in that folder.

    Returns
    -------
    xarray.Dataset
        What `aggregation` returns.
    """
    folder, seed = local_path(out, "out"), whole_number("seed", seed, least=0)
    features = [features] if isinstance(features, str) else features
    source = location_of(cube)
    settings = to_json_value(
        {"cube": source, "target": target, "classes": classes, "features": features, "seed": seed}
    )
    check_rerun(folder, "eegx_analysis", "an analysis", overwrite=overwrite, settings=source and settings)
    with name_file_in_errors(cube):
        samples = read_samples(_select_variables(resolve_cube(cube), features), target, classes)
    measures = aggregation_of(samples, seed)
    pooled = embedding_of(samples, MAX_POOLED, seed)
    shown = spread_rows(session_codes(samples.coords, len(samples)), MAX_POOLED, seed)

    page = Page("What the samples cluster by", simulated=samples.attrs["simulated"])
    sections.add_measures(page, samples, measures)
    sections.add_embeddings(page, samples, pooled, samples.y[shown], seed)
    if mapped := sections.mapped_feature(samples):
        sections.add_energy_maps(page, *mapped)
        sections.add_weight_maps(page, *mapped, weights_of(mapped[0], "corrected"))
    else:
        page.notice("There are no scalp maps, as no feature belongs to single channels with 10-05 names.")
    page.heading("References").items([REFERENCE, *samples.attrs["citation"].splitlines()])

    summary = {"eegx_analysis": ANALYSIS_FORMAT, "eegx": __version__, "settings": settings, **measures.attrs}
    summary |= {"n_samples": len(samples), "levels": measures.to_dataframe().to_dict("index")}
    columns = dict.fromkeys([*SAMPLE_DIMS, target, "x", "y", "simulated"])
    files = {"embedding.tsv": tsv_text(pooled.filter(list(columns))), "report.html": page.html()}
    write_results(folder, summary, files)
    return measures
