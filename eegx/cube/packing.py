"""A cube as one zip archive that opens without being unpacked."""

import hashlib
import json
import os
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from eegx._utils import progress
from eegx._utils.files import atomic_file
from eegx._utils.lists import Items
from eegx._utils.paths import local_path
from eegx.cube import provenance, reading
from eegx.cube.describing import SIMULATED_NOTICE, describe, info
from eegx.cube.encoding import prepare_attrs
from eegx.cube.fingerprints import compute_manifest
from eegx.cube.layout import DATA_CARD, MANIFEST, SUMS
from eegx.cube.ownership import check_archive_target
from eegx.cube.sources import Cube, location_of, resolve_cube, select_along
from eegx.cube.writing import save
from eegx.errors import EegxError


def _format_data_card(summary: dict[str, Any], fingerprint: str) -> str:
    def indent(text: str) -> str:
        return "\n".join(f"    {line}" for line in text.splitlines())

    def format_step(step: provenance.Step) -> str:
        settings = ", ".join(
            f"{key}={json.dumps(value)}" for key, value in step.items() if key != "operation"
        )
        return f"{step.get('operation')}({settings})"

    sections = [
        f"# {summary['dataset'] or 'An eegx cube'}{' (simulated)' if summary['simulated'] else ''}",
        f"**{SIMULATED_NOTICE}**" if summary["simulated"] else "",
        "## Contents",
        indent(describe(summary)),
        "## Licence",
        summary["license"] or "None is stated.",
        ""
        if summary["redistributable"]
        else "**Do not pass this archive on to anyone who is not licensed for these data.**",
        *(["## Cite", *summary["citation"].splitlines()] if summary["citation"] else []),
        "## History",
        indent("\n".join(map(format_step, summary["history"])) or "None is recorded."),
        "## Opening and checking",
        "`eegx.open` reads this archive as it is, and `eegx verify` checks it. Unpacked, it is a Zarr 3 "
        f"store for `xarray.open_zarr`, and `sha256sum -c {SUMS}` checks it. Its content's fingerprint is",
        indent(fingerprint),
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


def pack(
    cube: Cube,
    path: str | os.PathLike[str],
    *,
    subjects: Items | None = None,
    sessions: Items | None = None,
    trials: Items | None = None,
    channels: Items | None = None,
    allow_restricted: bool = False,
    overwrite: bool = False,
) -> str:
    """Write a cube as one zip, with checksums, licence, citation, history and a data card.

    Parameters
    ----------
    cube
        A signal or feature cube, any selection of one, or its path or URL.
    path
        The archive, ending in ``.zip``. `open` reads it lazily.
    subjects, sessions, trials, channels
        Pack only these: a list, or text such as ``"1,2,5-8"``.
    allow_restricted
        Pack a cube that is not marked ``redistributable``, for a backup or a licensed recipient.
    overwrite
        Replace a packed cube that is already there.

    Returns
    -------
    str
        The cube's `fingerprint`.
    """
    owner = location_of(cube) or "The cube"
    cube, target = prepare_attrs(resolve_cube(cube, default_name=None)), local_path(path)
    for dim, items in {
        "subject": subjects,
        "session": sessions,
        "trial": trials,
        "channel": channels,
    }.items():
        if items is not None:
            cube = select_along(cube, dim, items, owner)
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
    check_archive_target(target, overwrite=overwrite)
    with (
        atomic_file(target) as draft,
        tempfile.TemporaryDirectory(prefix=f".{target.name[:55]}.partial-", dir=target.parent) as scratch,
    ):
        store = Path(scratch, "cube.zarr")
        with progress.stage("Writing the cube"):
            save(cube, store)
        saved = reading.open(store)
        with progress.stage("Fingerprinting"):
            manifest = compute_manifest(saved)
        (store / MANIFEST).write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        (store / DATA_CARD).write_text(
            _format_data_card(info(saved), manifest["fingerprint"]), encoding="utf-8", errors="replace"
        )
        _write_archive(store, draft)
    return str(manifest["fingerprint"])
