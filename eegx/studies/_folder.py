"""A study's folder: which run it holds, and when that run may be resumed or replaced."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

from eegx._utils.files import write_text
from eegx._utils.json_values import read_json_object
from eegx._utils.outputs import read_earlier_run, replacement_refused

STUDY_FORMAT = 1
_MARKER = "study.json"
_OUTPUTS = ("results.json", "predictions.tsv", "report.html")
_STEP_STORE = re.compile(r"features-\d+\.zarr|\.features-\d+\.zarr\.partial")


def read_identity(folder: Path) -> dict[str, Any] | None:
    return read_earlier_run(folder, "eegx_study", "a study's results", _MARKER)


def check_same_run(folder: Path, identity: dict[str, Any], earlier: dict[str, Any]) -> None:
    """Another release of eegx, which may have more options, repeats the same run."""
    options = identity["options"] | earlier["options"] if isinstance(earlier.get("options"), dict) else None
    earlier = earlier | {"eegx": identity["eegx"], "options": options}
    if changed := [key for key in identity if earlier.get(key) != identity[key]]:
        raise replacement_refused(folder, f"a run that differs from this one in `{changed[0]}`")


def _remove_steps(steps: Path) -> None:
    for path in steps.glob("*"):
        if _STEP_STORE.fullmatch(path.name) and not path.is_symlink():
            shutil.rmtree(path)
        elif set(read_json_object(path)) == {"value", "notes"}:
            path.unlink()


def claim_folder(folder: Path, identity: dict[str, Any], earlier: dict[str, Any] | None) -> Path:
    """Remove an earlier run's files unless they came from the same cubes, options and release."""
    if earlier is not None and earlier != identity:
        _remove_steps(folder / "steps")
        for name in _OUTPUTS:
            (folder / name).unlink(missing_ok=True)
    write_text(folder / _MARKER, json.dumps(identity, indent=1) + "\n")
    return folder
