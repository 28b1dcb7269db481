"""The paper's Figures 7, 9, 10 and 12. `eegx analyze` draws the others."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

import eegx
from eegx import EegxError
from eegx.studies import _figures
from eegx.studies._study import Study
from eegx.studies.chen2022.samples import Source, group_rows
from eegx.studies.chen2022.tables import WEIGHTS

_MAX_SUBJECTS, _MAX_SESSIONS, _MAX_RADII = 4, 3, 400


def add_weight_maps(study: Study, source: Source) -> None:
    pair = [source.classes[0], source.classes[-1]]
    power = source.cube["inverse_power"].isel(subject=slice(_MAX_SUBJECTS), session=slice(_MAX_SESSIONS))
    try:
        weights = eegx.models.wcmf.classification_weights(power, classes=pair).squeeze("pair")
        weights = weights.assign_coords(
            {dim: [f"{dim} {name}" for name in weights[dim].to_numpy()] for dim in ("subject", "session")}
        )
        figure = eegx.report.plot_scalp(weights.transpose("session", "subject", ...), "Classification weight")
    except EegxError as error:
        study.skip("Fig. 7", str(error).partition(". ")[0])
        return
    caption = (
        f"How well each channel alone tells {' from '.join(pair)} in the first subjects of {source.name}"
    )
    study.page.figure(figure, f"{caption} (Fig. 7). These maps use the labels, and are no score.")


def _add_means(study: Study, grid: pd.DataFrame, columns: Sequence[str], caption: str) -> None:
    means = grid[grid["column"].isin(columns)].pivot_table("value", "test", "column", sort=False)
    figure = _figures.plot_bars(means[list(columns)].rename_axis("Tested on"), chance=0.5)
    study.page.figure(_figures.mark_test_labels(figure) if columns[0] in WEIGHTS else figure, caption)


def add_model_comparison(study: Study, grid: pd.DataFrame) -> None:
    over = "averaged over training datasets and pairs of classes"
    _add_means(study, grid, ["classic", "matrix"], f"The all-channel model and the matrix, {over} (Fig. 9).")
    _add_means(study, grid, WEIGHTS, f"The four weights in the ideal scenario, {over} (Fig. 10).")


def add_cluster_counts(study: Study, source: Source) -> None:
    samples = source.task((source.classes[0], source.classes[-1]))
    session = samples.take(group_rows(samples.coords, "subject", "session")[0])
    if len(session) < 4:
        return
    radii, counts = eegx.models.wcmf.cluster_counts(np.nan_to_num(session.X))
    shown = slice(None, None, -(-len(radii) // _MAX_RADII))
    table = pd.DataFrame({"Clusters": counts[shown]}, pd.Index(radii[shown], name="DBSCAN's radius"))
    table["True number of trials"] = session.coords["trial"].nunique()
    study.page.figure(
        _figures.plot_lines(table, label="Clusters"),
        f"How trials are estimated, in the first session of {source.name} (Fig. 12). The commonest number "
        "of clusters above one is taken as the number of trials.",
    )
