"""The paper's tables, from the records of a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegx.studies._study import Study
from eegx.studies.chen2022.published import DATASETS, published
from eegx.studies.chen2022.samples import Source, group_rows

WEIGHTS = ("classification", "dnn", "t-test", "corrected")

# Every model here z-scores each test session by its own signals.
ACCESS = {
    **dict.fromkeys(("classic", "matrix", "unknown", "no prior"), "unlabelled"),
    "prior": "calibration",
    **dict.fromkeys(WEIGHTS, "labels"),
}
GRIDS = {
    "III": ("Three weights", ["classification", "dnn", "t-test"]),
    "IV": ("All-channel model, matrix and four weights", ["classic", "matrix", *WEIGHTS]),
    "VI": ("An unknown subject", ["matrix", "unknown"]),
    "VII": ("Prior weights", ["no prior", "prior"]),
}
_CAPTIONS = {
    "III": "Accuracy with each weight taken from the test labels.",
    "IV": "Accuracy. classic is one network on all channels, and matrix is the channels' vote without "
    "weights. The four weights are taken from the test labels.",
    "VI": "Accuracy. unknown has corrected weights from the clusters of each test session, and the majority "
    "within estimated trials.",
    "VII": "Accuracy after the majority within true trials. Prior weights come from a subject's other "
    "sessions or, if there are none, from their first trial of each class, which neither column scores.",
}
_IDEAL = (
    "Columns marked [labels] take their weights from the labels being scored, as the paper's ideal scenario "
    "does. The dnn and corrected weights say in which direction the classes differ, so they score far above "
    "chance on pure noise and do not measure recognition. The other two weights carry no direction, and "
    "stay near chance on noise."
)


class Tables:
    """Writes tables to a study. A published figure stands only beside the real datasets that it is from."""

    def __init__(self, study: Study, sources: Sequence[Source]) -> None:
        self.study, self.sources = study, sources
        self.real = {source.name: source.published for source in sources}

    def _wide(self, records: pd.DataFrame, table: str, keys: list[str], columns: list[str]) -> pd.DataFrame:
        shown = records[records["column"].isin(columns)].astype({"value": float})
        wide = shown.pivot(index=keys, columns="column", values="value")
        wide = wide.reindex(index=pd.MultiIndex.from_frame(shown[keys].drop_duplicates()), columns=columns)
        for column in columns:
            figures = [
                published(
                    table,
                    *(
                        self.real[name] if key in ("dataset", "test", "train") else name
                        for key, name in zip(keys, row, strict=True)
                    ),
                    column,
                )
                for row in wide.index
            ]
            is_comparable = table != "V" or sorted(self.real.values()) == sorted(DATASETS)
            if is_comparable and not np.isnan(figures).all():
                wide.insert(wide.columns.get_loc(column) + 1, f"{column}, published", figures)
        return wide.rename_axis(columns=None)

    def _add(self, table: str, wide: pd.DataFrame, caption: str, **shown: Any) -> None:
        self.study.table(table, wide, caption, shares=list(wide.columns), **shown)

    def add_sizes(self) -> None:
        rows = {}
        for source in self.sources:
            coords = source.samples.coords
            rows[source.name] = {
                "subjects": coords["subject"].nunique(),
                "sessions": len(group_rows(coords, "subject", "session")),
                "trials": len(group_rows(coords, "subject", "session", "trial")),
                "windows per trial": source.per_trial,
                "windows": len(coords),
                "channels": source.samples.columns["channel"].nunique(),
            }
        self.study.page.heading("Table I. The samples")
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("dataset")
        self.study.table("I", table, "What was drawn, on the channels that all cubes share.")

    def add_aggregation(self, records: pd.DataFrame) -> None:
        columns = ["difference_ratio", "aggregation_coefficient", "shuffled_coefficient"]
        self.study.page.heading("Table II. What the samples cluster by")
        self._add(
            "II",
            self._wide(records, "II", ["dataset", "feature", "level"], columns),
            "With few groups the coefficient is high even when they are shuffled, as the last column shows.",
            words=lambda name: "class" if name == "emotion" else str(name).replace("_", " "),
        )

    def add_grid(self, table: str, records: pd.DataFrame) -> None:
        title, columns = GRIDS[table]
        self.study.page.heading(f"Table {table}. {title}")
        if not records["column"].isin(columns).any():
            return
        if set(columns) & set(WEIGHTS):
            self.study.page.notice(_IDEAL, "danger")
        wide = self._wide(records, table, ["test", "train", "pair"], columns)
        wide = wide.loc[[source.name for source in self.sources if source.name in wide.index]]
        # A mean of published figures is shown only if it covers the same rows as the mean beside it.
        means = wide.groupby("pair", sort=False).mean(skipna=False)
        means.index = pd.MultiIndex.from_product([["average"], [""], means.index], names=wide.index.names)
        wide = pd.concat([wide, means]).rename(columns={name: f"{name} [{ACCESS[name]}]" for name in columns})
        self._add(table, wide, f"{_CAPTIONS[table]} Brackets give the test access. Chance is 50%.")

    def add_trial_correction(self, records: pd.DataFrame) -> None:
        means = records.groupby(["column", "pair"], sort=False)["value"].mean()
        rows = [
            {"weight": weight, "pair": pair, "column": column, "value": value}
            for weight in WEIGHTS
            for column, name in (("windows", weight), ("true trials", f"{weight}, true trials"))
            for pair, value in means[name].items()
        ]
        columns = ["windows", "true trials"]
        wide = self._wide(pd.DataFrame(rows), "V", ["weight", "pair"], columns)
        self.study.page.heading("Table V. Trial correction").notice(_IDEAL, "danger")
        self._add(
            "V",
            wide.rename(columns={name: f"{name} [labels]" for name in columns}),
            "Accuracy averaged over the grid, before and after the majority within true trials. "
            "Chance is 50%.",
        )

    def add_basic(self, records: pd.DataFrame) -> None:
        columns = ["DE ratio", "Katz ratio", "DE accuracy", "Katz accuracy"]
        self.study.page.heading("Table VIII. Differential entropy and Katz's dimension")
        self._add(
            "VIII",
            self._wide(records, "VIII", ["dataset", "pair"], columns),
            "The ratio of difference features within sessions, and the accuracy of logistic regression with "
            "one session left out at a time. Katz's dimension is that of the planar curve. Chance is 50%. "
            "Test access: unlabelled.",
        )
