"""Running plain callables on Dask."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import dask.array as da
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

Result = TypeVar("Result")


class Shared:
    """Hides a large value from Dask, which would otherwise search and hash it for every task."""

    def __init__(self, value: Any) -> None:
        self.value = value


def is_on_cluster() -> bool:
    return type(getattr(get_scheduler(), "__self__", None)).__module__.startswith("distributed")


def run_all(calls: Sequence[Callable[[], Result]]) -> list[Result]:
    """The results in order. One flat graph stays quick where thousands of `delayed` objects would not."""
    name = f"call-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {(name, index): (call,) for index, call in enumerate(calls)}
    graph[name] = (list, list(graph))
    return list(Delayed(name, graph).compute())


def from_tasks(name: str, tasks: Any, source: Any, chunks: Any, dtype: Any) -> da.Array:
    """An array whose chunks are `tasks`, which refer to the chunks of the array `source`."""
    return da.Array(HighLevelGraph.from_collections(name, tasks, dependencies=[source]), name, chunks, dtype)
