"""Converting sessions in parallel. Each enters the tree whole, by one rename."""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

from eegx._utils import progress
from eegx._utils.tasks import run_all
from eegx.bids.quality import Remark
from eegx.bids.session_writer import SignalWriter
from eegx.bids.sources import DatasetInfo, FeatureLayout, Part, Plan, Session
from eegx.bids.timing import name_shared_files
from eegx.conversion import ledger
from eegx.conversion.job import Job
from eegx.conversion.published_features import FeatureWriter
from eegx.cube.schema import STORE_IN_BIDS
from eegx.errors import EegxError


@dataclass
class Outcome:
    """Errors are returned, not raised, so that the other sessions finish and a rerun has less to do."""

    written: bool = False
    remarks: list[Remark] = field(default_factory=list)
    bad_files: list[EegxError] = field(default_factory=list)
    failure: OSError | None = None


def _add_part(writer: SignalWriter | FeatureWriter, part: Part) -> list[Remark]:
    try:
        return writer.add_part(part.read)
    except OSError as error:
        if error.filename and Path(error.filename) in part.files:
            raise EegxError(
                f"{error.filename} cannot be read ({error.strerror}). Restore it, or check its permissions."
            ) from error
        raise


@dataclass(frozen=True, kw_only=True)
class _Task:
    root: Path
    scratch: Path
    info: DatasetInfo
    features: FeatureLayout | None
    settings: dict[str, str]
    resample: float | None
    skip_bad: bool
    shared_files: dict[Path, str]

    def _write(self, session: Session, private: Path, outcome: Outcome) -> None:
        writer = (
            FeatureWriter(private, session, self.info, self.features)
            if self.features
            else SignalWriter(private, session, self.info, self.resample, self.shared_files)
        )
        # Taken first, so that a file that is still being copied does not count as converted.
        source = ledger.source_record(session)
        skipped: list[int] = []
        for part in session.parts:
            try:
                outcome.remarks += _add_part(writer, part)
            except EegxError as error:
                # Without its traceback, the error holds on to no signal.
                outcome.bad_files.append(EegxError(str(error)))
                skipped += part.trials
                if not (self.skip_bad and part.trials) or len(outcome.bad_files) == len(session.parts):
                    return
        writer.finish()
        folder, target = ledger.session_folder(private, session), ledger.session_folder(self.root, session)
        remarks = list(map(asdict, outcome.remarks))
        ledger.write_receipt(
            folder, {**source, "settings": self.settings, "skipped": skipped, "remarks": remarks}
        )
        # From here on an earlier cube no longer shows the tree, and must not open as if it did.
        ledger.discard(self.root / STORE_IN_BIDS, self.scratch)
        ledger.discard(target, self.scratch)
        target.parent.mkdir(exist_ok=True)
        folder.rename(target)
        outcome.written = True

    def convert(self, session: Session) -> Outcome:
        outcome = Outcome(remarks=[Remark(text) for text in session.warnings])
        try:
            with tempfile.TemporaryDirectory(dir=self.scratch) as private:
                self._write(session, Path(private), outcome)
        except OSError as error:
            outcome.failure = error
        return outcome


def convert_sessions(job: Job, plan: Plan, sessions: Sequence[Session], scratch: Path) -> Sequence[Outcome]:
    task = _Task(
        root=job.root.absolute(),
        scratch=scratch.absolute(),
        info=plan.info,
        features=plan.features,
        settings=job.settings(plan),
        resample=job.resample,
        skip_bad=job.skip_bad,
        shared_files=name_shared_files(plan.sessions),
    )
    with progress.stage("Writing BIDS"):
        return run_all([partial(task.convert, session) for session in sessions])
