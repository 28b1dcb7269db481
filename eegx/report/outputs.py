"""The files that an evaluation leaves: results.json, predictions.tsv and report.html."""

import json
import os
from pathlib import Path
from typing import Any

import xarray as xr

from eegx._utils.json_values import to_json_value
from eegx._utils.outputs import check_rerun, write_results
from eegx._utils.paths import local_path
from eegx._utils.tsv import tsv_text
from eegx.evaluation.results import predictions, with_model_dim
from eegx.report import verdicts
from eegx.report.sections import evaluation_page


def _by_level(scores: xr.DataArray) -> dict[str, Any]:
    return scores.to_series().unstack(sort=False).to_dict("index")


def _model_summary(results: xr.Dataset, name: str) -> dict[str, Any]:
    model = results.sel(model=name)
    levels, metrics = model["level"].to_numpy(), model["metric"].to_numpy()
    folds = zip(
        *(model[key].to_numpy() for key in ("held_out", "n_train", "n_test", "fold_accuracy", "fold_chance")),
        map(json.loads, model["fold_settings"].to_numpy()),
        strict=True,
    )
    fold_keys = ("held_out", "n_train", "n_test", "accuracy", "chance", "settings")
    subjects = zip(
        *(model[key].to_numpy() for key in ("subject", "subject_chance", "subject_score")), strict=True
    )
    summary = {
        "accuracy": model["accuracy"],
        **results.attrs["models"][name],
        "scores": _by_level(model["score"]),
        "scores_low": _by_level(model["score_low"]),
        "scores_high": _by_level(model["score_high"]),
        "p_chance": model["p_chance"],
        "p_paired": model["p_paired"].drop_sel(other_model=name).to_series().to_dict(),
        "confusion": dict(zip(levels, model["confusion"].to_numpy(), strict=True)),
        "folds": [dict(zip(fold_keys, fold, strict=True)) for fold in folds],
        "subjects": [
            {"subject": subject, "chance": chance}
            | {level: dict(zip(metrics, row, strict=True)) for level, row in zip(levels, scores, strict=True)}
            for subject, chance, scores in subjects
        ],
    }
    if "learning_curve" in model:
        summary["learning_curve"] = model["learning_curve"].mean("fold").to_series().to_dict()
    if "leaks" in model:
        summary["audit"] = {
            key: model[key] for key in ("leaks", "p_shuffled", "null_accuracy", "null_chance")
        }
        verdict = verdicts.judge(model)
        summary["verdict"] = {"status": verdict.status, "message": verdict.message}
        summary["controls"] = verdicts.control_table(model).to_dict("index")
        if "null_stimuli_accuracy" in model:
            summary["controls"]["shuffled-stimuli"]["null_accuracy"] = model["null_stimuli_accuracy"]
        summary["untested"] = verdicts.untested_controls(model)
    return summary


def as_json(results: xr.Dataset) -> dict[str, Any]:
    models = {name: _model_summary(results, name) for name in results["model"].to_numpy()}
    name, first = next(iter(models.items()))
    return to_json_value(
        {
            "eegx_results": results.attrs["eegx_results"],
            "model": name,
            "accuracy": first["accuracy"],
            "chance": results["chance"],
            "test_access": first["test_access"],
            **{key: value for key, value in results.attrs.items() if key != "models"},
            "classes": results["label"],
            "baseline": _by_level(results["baseline"]),
            **{
                key: first[key]
                for key in ("audit", "verdict", "controls", "untested", "folds")
                if key in first
            },
            "models": models,
        }
    )


def check_folder(folder: Path, *, overwrite: bool, command: str | None = None) -> None:
    """Refuse a folder that holds anything but this command's earlier results."""
    check_rerun(folder, "eegx_results", "a folder of eegx results", overwrite=overwrite, command=command)


def write(results: xr.Dataset, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write results.json, predictions.tsv and report.html.

    Parameters
    ----------
    results
        What `eegx.evaluate` or `eegx.audit` returned.
    folder
        A new or empty folder.
    overwrite
        Replace earlier results there. No other file is ever touched.
    """
    results = with_model_dim(results)
    folder = local_path(folder, "folder")
    check_folder(folder, overwrite=overwrite, command=results.attrs.get("command"))
    files = {
        "predictions.tsv": tsv_text(predictions(results)),
        "report.html": evaluation_page(results).html(),
    }
    write_results(folder, as_json(results), files)
