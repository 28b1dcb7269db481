"""An evaluation beside its controls."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.stats
import xarray as xr

from eegx._samples.codes import class_codes
from eegx._utils.checks import whole_number
from eegx.cube.schema import strings
from eegx.cube.sources import Cube
from eegx.evaluation.controls import Control, Controls, NotApplicableError
from eegx.evaluation.experiment import prepare
from eegx.evaluation.model_options import Options
from eegx.evaluation.results import assemble

MIN_SHUFFLES = 5
# A pipeline fails when its shuffled scores exceed chance both surely and by enough to matter.
_LEVEL = 0.005
_MARGIN = 0.02


def _leaks(excess: np.ndarray) -> bool:
    bound = scipy.stats.t.isf(_LEVEL, len(excess) - 1) * excess.std(ddof=1) / np.sqrt(len(excess))
    return bool(excess.mean() > max(_MARGIN, bound))


def _run_controls(controls: Controls) -> tuple[dict[str, Control], dict[str, str]]:
    """The controls that ran, and why the others did not."""
    done, untested = {"shuffled-trials": controls.run_shuffled_trials()}, {}
    others = {
        "shuffled-stimuli": controls.run_shuffled_stimuli,
        "unseen-stimuli": controls.run_unseen_stimuli,
        "order-only": controls.run_order_only,
        "no-adaptation": controls.run_no_adaptation,
    }
    for name, run in others.items():
        try:
            done[name] = run()
        except NotApplicableError as reason:
            untested[name] = str(reason)
        except ValueError as error:
            # A smaller training set may not suit the model. The evaluation itself must not be lost to that.
            untested[name] = f"it could not be run ({str(error).rstrip('.')})"
    return done, untested


def _add_controls(results: xr.Dataset, controls: dict[str, Control]) -> xr.Dataset:
    tables = [control.table.reindex(results["model"].to_numpy()) for control in controls.values()]
    shuffled, by_shuffle = controls["shuffled-trials"], ("model", "shuffle")
    variables: dict[str, Any] = {
        "null_accuracy": (by_shuffle, shuffled.null),
        "null_chance": ("shuffle", shuffled.null_chance),
        "p_shuffled": ("model", shuffled.table["p"].to_numpy()),
        "leaks": ("model", [_leaks(excess) for excess in shuffled.null - shuffled.null_chance]),
    }
    for key in shuffled.table:
        variables[f"control_{key}"] = ("model", "control"), np.column_stack([table[key] for table in tables])
    if "shuffled-stimuli" in controls:
        variables["null_stimuli_accuracy"] = by_shuffle, controls["shuffled-stimuli"].null
    return results.assign(variables).assign_coords(
        shuffle=np.arange(1, len(shuffled.null_chance) + 1),
        control=strings(controls),
        change=("control", strings(control.change for control in controls.values())),
        least_p=("control", [control.least_p for control in controls.values()]),
    )


def audit(
    cube: Cube | Sequence[Cube],
    model: Any = "logistic",
    split: Any = None,
    *,
    shuffles: int = 20,
    **options: Any,
) -> xr.Dataset:
    """Evaluate, then rerun the pipeline with one thing changed at a time, to see what the score rests on.

    The controls are ``shuffled-trials``, ``shuffled-stimuli``, ``unseen-stimuli``, ``order-only`` and
    ``no-adaptation``; those that apply are run. Splits, selection, tuning, and any calibration or test labels
    that a model takes, all follow shuffled labels.

    Parameters
    ----------
    cube, model, split, **options
        As in `eegx.evaluate`.
    shuffles
        How many reruns for each permutation test. The smallest possible p-value is 1 / (shuffles + 1).

    Returns
    -------
    xarray.Dataset
        The results of `eegx.evaluate`, with ``null_accuracy`` and ``null_chance`` for each shuffle,
        ``p_shuffled`` (how often shuffled labels score as well as the true ones), and ``leaks``, which is
        true for a model that scores above chance on shuffled labels. ``control_accuracy`` and ``control_p``
        are over model and control, and the attribute ``untested`` says why a control was not run.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(subjects=2, trials=6, effect=0, trial_spread=0.3)
    >>> de = eegx.features.differential_entropy(eegx.windows(cube.eeg, 2))
    >>> by_window = eegx.evaluation.KFold("window", 3, allow_trial_overlap=True)
    >>> eegx.audit(de, "logistic", by_window, shuffles=5).leaks.item()
    True
    """
    shuffles = whole_number("shuffles", shuffles, least=MIN_SHUFFLES)
    experiment = prepare(cube, model, split, Options.from_keywords(options))
    results = assemble(experiment, experiment.fit_folds())
    y_pred = np.array([class_codes(row, experiment.classes) for row in results["predicted"].to_numpy()])
    controls, untested = _run_controls(Controls(experiment, y_pred, shuffles))
    return _add_controls(results, controls).assign_attrs(untested=untested)
