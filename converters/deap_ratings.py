"""DEAP's ratings: the table, and the copy of the .dat files in which they were altered."""

import re
from pathlib import Path

import numpy as np

from eegx import EegxError
from eegx.bids.helpers import Row, read_table

from .discovery import side_files
from .participants import TABLE_ENDING

# One subject's ratings, by video.
Ratings = dict[int, dict[str, float]]

SCALES = ("valence", "arousal", "dominance", "liking")
N_VIDEOS = 40
WHERE = (
    "Put the publisher's participant_ratings.csv or .xls, from the metadata folder, beside the recordings."
)
_ALIASES = {"participant": "participant_id", "video": "experiment_id"}
_REPAIRED = (
    "Some files are from the copy of DEAP whose high valence and arousal were replaced by 9 minus the "
    "rating. "
    "The ratings are taken from participant_ratings; whether that copy's signals are intact is not known."
)


def _subject_ratings(file: Path, subject: str, rows: list[Row]) -> Ratings:
    videos: Ratings = {}
    for row in rows:
        ratings = {scale: row.number(scale) for scale in SCALES}
        if not all(1 <= value <= 9 for value in ratings.values()):
            raise row.error("a rating is not between 1 and 9. Restore the publisher's table.")
        if not row.is_blank("familiarity"):
            ratings["familiarity"] = row.number("familiarity")
        ratings["presentation"] = row.whole("trial")
        if videos.setdefault(row.whole("experiment_id"), ratings) is not ratings:
            raise row.error("this participant's video is listed twice. Restore the publisher's table.")
    if not videos.keys() == {video["presentation"] for video in videos.values()} == {*range(1, N_VIDEOS + 1)}:
        raise EegxError(
            f"{file} does not have Trial and Experiment_id 1 to {N_VIDEOS} for participant {subject}. "
            "Restore the publisher's table."
        )
    return videos


def read_ratings(file: Path) -> dict[str, Ratings | EegxError]:
    """An odd row costs only its participant, whose other ratings it leaves unverifiable."""
    required = ["participant_id", "trial", "experiment_id", *SCALES]
    table = read_table(file, required, aliases=_ALIASES, keep_faulty=True)
    by_subject: dict[str, list[Row]] = {}
    for row in table:
        # A row with no readable participant is missed among that participant's.
        if match := re.fullmatch(r"0*(\d+)([.,]0+)?", row.cells.get("participant_id", "")):
            by_subject.setdefault(match[1], []).append(row)
    if 2 * sum(map(len, by_subject.values())) < len(table):
        raise EegxError(f"{file} has no whole numbers under Participant_id. Restore the publisher's table.")
    subjects: dict[str, Ratings | EegxError] = {}
    for subject, rows in by_subject.items():
        try:
            subjects[subject] = _subject_ratings(file, subject, rows)
        except EegxError as error:
            subjects[subject] = error
    return subjects


def find_ratings(source: Path) -> dict[str, Ratings | EegxError]:
    tables = side_files(source, "participant_ratings" + TABLE_ENDING)
    return read_ratings(tables[0]) if tables else {}


def trusted_ratings(file: Path, stored: np.ndarray, table: Ratings | None) -> tuple[Ratings, list[str]]:
    """The ratings for a preprocessed file that holds these, (video, scale), and any warning."""
    if table is None:
        # Every participant rated some video above 5 on both scales, and the alteration leaves none.
        if not (stored[:, :2] > 5).all(axis=1).any() or not ((stored >= 1) & (stored <= 9)).all():
            raise EegxError(
                f"{file} has altered ratings: none is above 5 in both valence and arousal, or some are not "
                "between 1 and 9, as in a copy of DEAP that circulates. The file alone cannot undo that. "
                f"{WHERE}"
            )
        return {
            video: dict(zip(SCALES, row, strict=True)) for video, row in enumerate(stored.tolist(), 1)
        }, []
    true = np.array([[table[video][scale] for scale in SCALES] for video in range(1, N_VIDEOS + 1)])
    altered = true.copy()
    high = (true[:, :2] > 5).all(axis=1)
    altered[high, :2] = 9 - true[high, :2]
    for expected, warnings in ((true, []), (altered, [_REPAIRED])):
        if np.allclose(stored, expected, rtol=0, atol=0.006):
            return table, warnings
    raise EegxError(
        f"The ratings in {file} are not this participant's in participant_ratings, so the file was renamed, "
        "reordered or altered. Get the publisher's files."
    )
