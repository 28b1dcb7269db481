"""Running the fits of an experiment on Dask, without those that an interrupted run has left."""

import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from eegx._samples.blocks import BlockRows
from eegx._utils import progress
from eegx._utils.tasks import Shared
from eegx.evaluation import checkpoints
from eegx.evaluation.model_runs import Job, ModelInputs, run_job


@contextmanager
def one_thread_each() -> Iterator[None]:
    """Dask has the cores. A fixed number of BLAS threads also keeps sums the same for any worker count."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Reported once, from `Outcome.converged`.
        show = warnings.showwarning

        # scikit-learn's forests clear the warning filters for a moment, and another thread's then complain.
        def show_unless_race(message: Warning | str, *details: Any, **more: Any) -> None:
            if not str(message).startswith("`sklearn.utils.parallel.delayed` should be used"):
                show(message, *details, **more)

        warnings.showwarning = show_unless_race
        yield


def _share(value: Any) -> Any:
    return dask.delayed(Shared(value), traverse=False, pure=False)


def _send_once(value: Any) -> Any:
    """On a cluster, the samples are sent once and not inside each graph.

    They go as a task, which the scheduler can run again. Scattered data would be lost with its worker.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sending large graph")
        name = f"samples-{uuid.uuid4().hex}"
        return Delayed(name, {name: (partial(Shared, value),)}).persist()


def _is_remote(inputs: ModelInputs) -> bool:
    return isinstance(inputs.samples.X, BlockRows) and inputs.samples.X.is_remote


def _for_tasks(inputs: ModelInputs) -> ModelInputs:
    X: Any = inputs.samples.X
    X = replace(X, is_in_task=True) if isinstance(X, BlockRows) else X
    return replace(inputs, samples=replace(inputs.samples, X=X))


class Runner:
    """Runs jobs on each model's inputs.

    A job is a task. Where a cluster holds the samples as blocks, a job runs in a thread of this process
    instead, and its passes over the subjects are the cluster's tasks.
    """

    def __init__(self, inputs: Sequence[ModelInputs], classes: np.ndarray, folder: Path | None) -> None:
        self.inputs, self._classes, self._folder = inputs, classes, folder
        self._shared = [_share(item) if _is_remote(item) else _send_once(_for_tasks(item)) for item in inputs]

    @cached_property
    def _digests(self) -> list[str]:
        return [checkpoints.digest_model(item.samples, item.steps, self._classes) for item in self.inputs]

    def _with_paths(self, jobs: Sequence[Job], labellings: np.ndarray) -> Sequence[Job]:
        if (folder := self._folder) is None:
            return jobs
        labels, of_fold = np.array(list(map(checkpoints.digest, labellings))), cache(checkpoints.digest_fold)

        def path(job: Job) -> Path:
            digests = self._digests[job.model], of_fold(job.fold), *labels[job.labellings].tolist()
            return checkpoints.fit_path(folder, job.function.__name__, *digests)

        return [replace(job, path=path(job)) for job in jobs]

    def run(self, jobs: Sequence[Job], labellings: np.ndarray, description: str) -> list[Any]:
        """Each job's arrays. `labellings` holds class positions (labelling, sample)."""
        jobs = self._with_paths(jobs, labellings)
        results: list[Any] = [checkpoints.read_fit(job.path) for job in jobs]
        if n_kept := sum(result is not None for result in results):
            progress.say(f"{description}: {n_kept:,} of {len(jobs):,} fits were kept from an earlier run.")
        labels, run = _share((labellings, self._classes)), dask.delayed(run_job, pure=False)
        for is_remote in (False, True):
            chosen = [
                at
                for at, job in enumerate(jobs)
                if results[at] is None and _is_remote(self.inputs[job.model]) == is_remote
            ]
            if not chosen:
                continue
            tasks = [run(self._shared[jobs[at].model], labels, _share(jobs[at])) for at in chosen]
            with one_thread_each(), progress.stage(description):
                done = dask.delayed(tasks, pure=False).compute(scheduler="threads" if is_remote else None)
            for at, result in zip(chosen, done, strict=True):
                results[at] = result
        return results
