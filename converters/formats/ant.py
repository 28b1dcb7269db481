"""ANT Neuro's .cnt, read with antio.

MNE's wrapper takes millivolts for volts, and crashes the process on a file with no patient's record.
"""

import threading
from pathlib import Path

import numpy as np

from eegx.bids import Stream

from .markers import add_events
from .signal import Signal, check_channel_count, reading

_KIND = "a recording in the format of ANT Neuro"
# The vendor's library has one table of open files for the whole process.
_turn = threading.Lock()


def read_ant(file: Path) -> Signal:
    def read(start: int, stop: int) -> np.ndarray:
        with reading(file, _KIND), _turn:
            return parser.read_data(read_cnt(file), start, stop)

    with reading(file, _KIND), _turn:
        from antio import parser, read_cnt

        content = read_cnt(file)
        check_channel_count(file, content.get_channel_count())
        names, units, references, *_ = parser.read_info(content)
        starts, lengths, texts, _, links = parser.read_triggers(content)
        sfreq, shape = content.get_sample_frequency(), (len(names), content.get_sample_count())
        del content
    # The recording pauses for a measurement of impedances, and while the amplifier is disconnected.
    marks = [
        *zip(starts, lengths, ("boundary" if text == "impedance" else text for text in texts), strict=True),
        *((start, 0, "boundary") for start in (*links["start"], *links["stop"])),
    ]
    shared = {
        reference for name, reference in zip(names, references, strict=True) if not name.startswith("BIP")
    }
    signal = Signal(
        Stream(shape, read),
        sfreq,
        names,
        units,
        reference=shared.pop() or None if len(shared) == 1 else None,
    )
    return add_events(signal, [(start / sfreq, length / sfreq, text) for start, length, text in marks])
