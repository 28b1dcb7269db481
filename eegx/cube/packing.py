"""A cube as one zip archive that opens without being unpacked."""

import hashlib
import json
import os
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import xarray as xr

from eegx._utils import progress
from eegx._utils.files import atomic_file
from eegx._utils.outputs import check_output
from eegx.cube import provenance, reading
from eegx.cube.describing import describe
from eegx.cube.fingerprints import manifest_of
from eegx.cube.summary import summarize
from eegx.cube.writing import as_dataset, save
from eegx.errors import EegxError

SUMS = "SHA256SUMS"
_CARD = "README.md"
_MANIFEST = "manifest.json"


def _data_card(summary: dict[str, Any], fingerprint: str) -> str:
    def indented(text: str) -> str:
        return "\n".join(f"    {line}" for line in text.splitlines())

    def step_line(step: provenance.Step) -> str:
        settings = ", ".join(
            f"{key}={json.dumps(value)}" for key, value in step.items() if key != "operation"
        )
        return f"{step.get('operation')}({settings})"

    sections = [
        f"# {summary['dataset'] or 'An eegx cube'}{' (simulated)' * summary['simulated']}",
        "**SIMULATED data: no person was recorded.**" * summary["simulated"],
        "## Contents",
        indented(describe(summary)),
        "## Licence",
        summary["license"] or "None is stated.",
        "**Do not pass this archive on to anyone who is not licensed for these data.**"
        * (not summary["redistributable"]),
        *(["## Cite", *summary["citation"].splitlines()] if summary["citation"] else []),
        "## History",
        indented("\n".join(map(step_line, summary["history"])) or "None is recorded."),
        "## Opening and checking",
        "`eegx.open` reads this archive as it is, and `eegx verify` checks it. Unpacked, it is a Zarr 3 "
        f"store for `xarray.open_zarr`, and `sha256sum -c {SUMS}` checks it. Its content's fingerprint is",
        indented(fingerprint),
    ]
    return "\n\n".join(filter(None, sections)) + "\n"


def _write_archive(store: Path, archive_path: Path) -> None:
    """Members are stored uncompressed, so that any chunk can be read alone, and without dates."""
    files = sorted(file for file in store.rglob("*") if file.is_file())
    sums = []
    with zipfile.ZipFile(archive_path, "w") as archive:

        def add(key: str, content: bytes) -> None:
            member = zipfile.ZipInfo(key)
            member.external_attr = 0o100644 << 16
            archive.writestr(member, content)

        for file in files:
            key, content = file.relative_to(store).as_posix(), file.read_bytes()
            add(key, content)
            sums.append(f"{hashlib.sha256(content).hexdigest()}  {key}\n")
            file.unlink()
        add(SUMS, "".join(sums).encode())


def _is_packed_cube(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return {SUMS, _MANIFEST, "zarr.json"} <= set(archive.namelist())
    except (zipfile.BadZipFile, OSError):
        return False


def pack(
    cube: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    allow_restricted: bool = False,
    overwrite: bool = False,
) -> str:
    """Write a cube as one zip, with checksums, licence, citation, history and a data card.

    Parameters
    ----------
    cube
        A signal or feature cube, or any selection of one.
    path
        The archive, ending in ``.zip``. `open` reads it lazily.
    allow_restricted
        Pack a cube that is not marked ``redistributable``, for a backup or a licensed recipient.
    overwrite
        Replace a packed cube that is already there.

    Returns
    -------
    str
        The cube's `fingerprint`.
    """
    cube, target = as_dataset(cube), Path(path).expanduser()
    facts = provenance.gather(cube)
    if not (facts["redistributable"] or allow_restricted):
        raise EegxError(
            f"{facts['dataset'] or 'This cube'} is not marked as redistributable (licence: "
            f"{facts['license'] or 'not stated'}). To compare it with another lab's, send them the file from "
            "`eegx fingerprint --manifest`. To pack it for a backup or a licensed recipient, "
            "add --allow-restricted (in Python, allow_restricted=True)."
        )
    if target.suffix.lower() != ".zip":
        raise EegxError(f"{target} does not end in .zip. Give the archive a name that does.")
    check_output(target, "a packed cube", _is_packed_cube, overwrite=overwrite)
    with (
        atomic_file(target) as draft,
        tempfile.TemporaryDirectory(prefix=f".{target.name}.partial-", dir=target.parent) as scratch,
    ):
        store = Path(scratch, "cube.zarr")
        with progress.stage("Writing the cube"):
            save(cube, store)
        saved = reading.open(store)
        with progress.stage("Fingerprinting"):
            manifest = manifest_of(saved)
        (store / _MANIFEST).write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        (store / _CARD).write_text(_data_card(summarize(saved), manifest["fingerprint"]), encoding="utf-8")
        _write_archive(store, draft)
    return str(manifest["fingerprint"])
