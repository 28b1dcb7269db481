"""The files that an evaluation leaves: results.json, predictions.tsv and report.html."""

import json
import os
from pathlib import Path
from typing import Any

import xarray as xr

from eegx._files import is_vacant, write_text
from eegx.errors import EegxError, OccupiedPathError
from eegx.evaluation.results import plain, predictions, with_model_dim
from eegx.report.sections import evaluation_page
from eegx.report.tsv import tsv_text


def _by_level(scores: xr.DataArray) -> dict[str, Any]:
    return scores.to_series().unstack(sort=False).to_dict("index")


def _model_summary(results: xr.Dataset, name: str) -> dict[str, Any]:
    own = results.sel(model=name)
    levels, metrics = own["level"].to_numpy(), own["metric"].to_numpy()
    folds = zip(
        *(own[key].to_numpy() for key in ("held_out", "n_train", "n_test", "fold_accuracy", "fold_chance")),
        map(json.loads, own["fold_settings"].to_numpy()),
        strict=True,
    )
    fold_keys = ("held_out", "n_train", "n_test", "accuracy", "chance", "settings")
    subjects = zip(
        *(own[key].to_numpy() for key in ("subject", "subject_chance", "subject_score")), strict=True
    )
    summary = {
        "accuracy": own["accuracy"],
        **results.attrs["models"][name],
        "scores": _by_level(own["score"]),
        "scores_low": _by_level(own["score_low"]),
        "scores_high": _by_level(own["score_high"]),
        "p_chance": own["p_chance"],
        "p_paired": own["p_paired"].drop_sel(other_model=name).to_series().to_dict(),
        "confusion": dict(zip(levels, own["confusion"].to_numpy(), strict=True)),
        "folds": [dict(zip(fold_keys, fold, strict=True)) for fold in folds],
        "subjects": [
            {"subject": subject, "chance": chance}
            | {level: dict(zip(metrics, row, strict=True)) for level, row in zip(levels, scores, strict=True)}
            for subject, chance, scores in subjects
        ],
    }
    if "learning_curve" in own:
        summary["learning_curve"] = own["learning_curve"].mean("fold").to_series().to_dict()
    if "leaks" in own:
        summary["audit"] = {key: own[key] for key in ("leaks", "p_shuffled", "null_accuracy", "null_chance")}
    return summary


def as_json(results: xr.Dataset) -> dict[str, Any]:
    models = {name: _model_summary(results, name) for name in results["model"].to_numpy()}
    name, first = next(iter(models.items()))
    return plain(
        {
            "eegx_results": results.attrs["eegx_results"],
            "model": name,
            "accuracy": first["accuracy"],
            "chance": results["chance"],
            "test_access": first["test_access"],
            **{key: value for key, value in results.attrs.items() if key != "models"},
            "classes": results["label"],
            "baseline": _by_level(results["baseline"]),
            **{key: first[key] for key in ("audit", "folds") if key in first},
            "models": models,
        }
    )


def earlier_results(folder: Path, marker: str, kind: str) -> dict[str, Any] | None:
    """The folder's results.json, or None if it is vacant. One without the key `marker` is refused."""
    if is_vacant(folder):
        if blocker := next((each for each in folder.parents if each.is_file()), None):
            raise OccupiedPathError(
                f"{blocker} is a file, so {folder} cannot be made. Choose another folder."
            )
        return None
    try:
        earlier = json.loads((folder / "results.json").read_bytes())
        earlier[marker]
    except (OSError, ValueError, KeyError, TypeError):
        raise OccupiedPathError(
            f"{folder} holds something other than {kind}, and was left as it is. "
            "Choose a new or empty folder."
        ) from None
    return dict(earlier)


def check_folder(folder: Path, *, overwrite: bool, command: str | None = None) -> None:
    """Refuse a folder that holds anything but this command's earlier results."""
    earlier = earlier_results(folder, "eegx_results", "eegx results")
    if earlier and not overwrite and (command is None or earlier.get("command") != command):
        raise OccupiedPathError(
            f"{folder} holds the results of another evaluation. Choose a new folder, or replace them with "
            + ("--overwrite." if command else "overwrite=True.")
        )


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
    if not isinstance(results, xr.Dataset) or "eegx_results" not in results.attrs:
        raise EegxError("These are not the results of an evaluation. Pass what eegx.evaluate returns.")
    results = with_model_dim(results)
    folder = Path(folder).expanduser()
    check_folder(folder, overwrite=overwrite, command=results.attrs.get("command"))
    texts = {
        "results.json": json.dumps(as_json(results), indent=1, ensure_ascii=False, allow_nan=False) + "\n",
        "predictions.tsv": tsv_text(predictions(results)),
        "report.html": evaluation_page(results).html(),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        write_text(folder / name, text)
