"""The signal files of the BIDS tree: multiplexed float32 BrainVision at a resolution of 1.

They are written here, piece by piece, because pybv needs a whole session in memory, and because the
resolution of 0.1 that mne-bids asks of it would round every value a second time.
"""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from eegx.bids.sources import Channel, Stream, read_stretch
from eegx.errors import EegxError

_SAMPLE = np.dtype("<f4")
# Transposing in blocks that fit the processor's cache is several times faster.
_BLOCK = 2048
_READ = 8 * _BLOCK


def append_signal(
    file: Path, data: np.ndarray | Stream, observe: Callable[[np.ndarray], None] = lambda frames: None
) -> None:
    """`observe` sees each block as it is written: (sample, channel), float32."""
    with file.open("ab") as stream, np.errstate(over="ignore"):
        for first in range(0, data.shape[1], _READ):
            piece = read_stretch(data, first, first + _READ)
            for start in range(0, piece.shape[1], _BLOCK):
                frames = np.ascontiguousarray(piece[:, start : start + _BLOCK].T, dtype=_SAMPLE)
                observe(frames)
                stream.write(frames.data)


def cut_signal(file: Path, n_channels: int, n_samples: int) -> None:
    os.truncate(file, n_channels * n_samples * _SAMPLE.itemsize)


def write_header(file: Path, channels: Sequence[Channel], sfreq: float, starts: Sequence[int]) -> Path:
    """Describe the signal in `file`, with a segment beginning at each of `starts`."""
    header, markers = file.with_suffix(".vhdr"), file.with_suffix(".vmrk")
    common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={file.name}"]
    header_lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        f"MarkerFile={markers.name}",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(channels)}",
        f"SamplingInterval={1e6 / sfreq!r}",
        *("", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "", "[Channel Infos]"),
    ]
    for number, channel in enumerate(channels, start=1):
        name = channel.name.replace(",", r"\1")
        unit = channel.unit.replace("uV", "µV").replace(",", " ") or "n/a"
        header_lines.append(f"Ch{number}={name},,1,{unit}")
    marker_lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "", "[Marker Infos]"]
    marker_lines += [
        f"Mk{number}=New Segment,,{start + 1},1,0" for number, start in enumerate(starts, start=1)
    ]
    header.write_text("\n".join([*header_lines, "", "[Comment]", ""]), encoding="utf-8")
    markers.write_text("\n".join([*marker_lines, ""]), encoding="utf-8")
    return header


def read_header(file: Path) -> tuple[dict[str, str], float]:
    """The unit of each channel of the signal in `file`, in order, and the rate."""
    text = file.with_suffix(".vhdr").read_text(encoding="utf-8-sig")
    rows = re.findall(r"^Ch\d+=([^,]*),[^,]*,[^,]*,(.*?)\s*$", text, flags=re.MULTILINE)
    units = {name.replace(r"\1", ","): unit.replace("µV", "uV").replace("n/a", "") for name, unit in rows}
    (interval,) = re.findall(r"^SamplingInterval=(\S+)", text, flags=re.MULTILINE)
    return units, float(f"{1e6 / float(interval):.12g}")


def read_signal(file: Path, n_channels: int, start: int, n_samples: int) -> np.ndarray:
    """(channel, sample) of one stretch."""
    offset = start * n_channels * _SAMPLE.itemsize
    values = np.fromfile(file, dtype=_SAMPLE, count=n_samples * n_channels, offset=offset)
    if values.size != n_samples * n_channels:
        raise EegxError(
            f"{file} ends before a trial that its events table lists. "
            "Correct the table, or convert again with --overwrite."
        )
    return values.reshape(n_samples, n_channels).T
