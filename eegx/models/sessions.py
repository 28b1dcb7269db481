"""The two passes that `auto` makes over a subject's windows: to summarise them, and to score them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse

from eegx._samples.blocks import take_rows
from eegx._samples.codes import group_codes, rows_by_code, trial_codes
from eegx._samples.moments import ColumnMoments
from eegx.models.propagation import neighbour_graph, propagate
from eegx.models.references import groups_of


class Subjects:
    """For each subject: their `rows`, the number of each row's session, and each session's trial count."""

    def __init__(self, coords: pd.DataFrame) -> None:
        self.rows = groups_of(coords, "subject", len(coords))
        self.sessions, trials = self.renumber(group_codes(coords, ["session"])), trial_codes(coords)
        self.trial_counts = [
            [len(np.unique(trials[rows[part]])) for part in rows_by_code(sessions)]
            for rows, sessions in zip(self.rows, self.sessions, strict=True)
        ]

    def renumber(self, codes: np.ndarray) -> list[np.ndarray]:
        """Each subject's codes from 0, so that they do not depend on who else is there."""
        return [pd.factorize(codes[rows])[0] for rows in self.rows]

    def in_session_order(self, runs: np.ndarray) -> np.ndarray:
        """Number the runs in the order in which the sessions' summaries list them."""
        pairs = zip(self.rows, self.sessions, strict=True)
        order = np.concatenate([rows[np.argsort(sessions, kind="stable")] for rows, sessions in pairs])
        return np.argsort(pd.unique(runs[order]))[runs]


@dataclass(frozen=True)
class Session:
    """What is kept of a session: its moments, the mean of each run of windows, and its graph."""

    moments: ColumnMoments
    run_means: np.ndarray
    graph: scipy.sparse.csr_array | None
    # What has been subtracted from the first two, and must be from each window.
    centre: np.ndarray

    def centred(self) -> "Session":
        mean = self.moments.mean
        centre = mean.astype(self.run_means.dtype)
        return Session(replace(self.moments, mean=0 * mean), self.run_means - centre, self.graph, centre)


def summarize_sessions(X: np.ndarray, sessions: np.ndarray, runs: np.ndarray, width: int) -> list[Session]:
    """`sessions` and `runs` number one subject's rows. Columns beyond `width` are the graph's embedding."""
    summaries = []
    for rows in rows_by_code(sessions):
        features, embedding = np.split(take_rows(X, rows), [width], axis=1)
        run_means = np.array([take_rows(features, run).mean(axis=0) for run in rows_by_code(runs[rows])])
        graph = neighbour_graph(embedding) if embedding.size else None
        summaries.append(Session(ColumnMoments.of(features), run_means, graph, np.zeros(width, X.dtype)))
    return summaries


def score_sessions(
    X: np.ndarray,
    sessions: np.ndarray,
    centres_and_graphs: Sequence[tuple[np.ndarray, scipy.sparse.csr_array | None]],
    folds: np.ndarray,
    coefs: Mapping[int, np.ndarray],
    alphas: Sequence[float],
) -> np.ndarray:
    """Score each row by the coefficients of its fold, and propagate: (alpha, row, score)."""
    width, n_scores = next(iter(coefs.values())).shape
    out = np.empty((len(alphas), len(X), n_scores), dtype=X.dtype)
    for session, (centre, graph) in zip(rows_by_code(sessions), centres_and_graphs, strict=True):
        for rows in (session[part] for part in rows_by_code(folds[session])):
            features, embedding = np.split(take_rows(X, rows), [width], axis=1)
            coef = coefs[folds[rows[0]]]
            # A neighbour in another fold was scored by a ridge that knew this row's class.
            is_cut = graph is not None and len(rows) < len(session)
            own_graph = neighbour_graph(embedding) if is_cut else graph
            out[:, rows] = propagate(features @ coef - centre @ coef, own_graph, alphas)
    return out
