"""The most that a cube may ask a reader to hold. docs/sharing.md lists these limits."""

from eegx.errors import EegxError

MIB = 2**20
DESCRIPTION_BYTES = 32 * MIB
ARCHIVE_DIRECTORY_BYTES = 128 * MIB
TABLE_BYTES = 512 * MIB
TEXT_BYTES = 256 * MIB
CHUNK_BYTES = 2048 * MIB
TRIAL_BYTES = 8192 * MIB
UNRANGED_BYTES = 2048 * MIB
ARRAYS = 2_000
TABLE_CHUNKS = 20_000
TRIAL_CHUNKS = 100_000
TRIALS = 1_000_000
TASKS = 10_000_000
HISTORY_STEPS = 10_000


class TooLargeError(EegxError):
    """Something over its limit."""


def check_size(what: str, size: int, limit: int, unit: str = "bytes") -> None:
    if size > limit:
        most = f"{limit // MIB:,} MiB" if unit == "bytes" and limit >= MIB else f"{limit:,} {unit}"
        raise TooLargeError(
            f"{what} is over the limit of {most}. If the file is not damaged, make a smaller cube."
        )
