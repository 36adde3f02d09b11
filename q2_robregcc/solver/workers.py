"""Runs independent kernel calls on threads, and lets Ctrl-C through."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from types import TracebackType
from typing import TypeVar

from q2_robregcc.solver.design import Design

Task = TypeVar("Task")
Result = TypeVar("Result")

_BRIEF = 200_000  # Up to this many design entries, no kernel call outlasts a user's patience.


class Workers:
    """A context in which ``map`` uses ``n_jobs`` threads and calls ``on_progress`` as tasks end.

    Python hears Ctrl-C only in its main thread, and never inside a kernel. So a large problem goes to a
    thread even with one job, and leaving the context on an exception tells the kernels to give up.
    """

    def __init__(self, design: Design, n_jobs: int = 1, on_progress: Callable[[], object] | None = None):
        self.n_jobs = n_jobs
        self._interrupt = design.interrupt
        self._on_progress = on_progress
        self._brief = design.n * design.p <= _BRIEF
        self._pool = ThreadPoolExecutor(n_jobs)  # It starts no thread until it has work.

    def map(
        self, function: Callable[[Task], Result], tasks: Iterable[Task], compiled: bool = True
    ) -> list[Result]:
        """Work that is not mostly ``compiled`` holds the GIL, and in a small problem threads only slow it."""
        if self._brief:
            return self._share(function, list(tasks), self.n_jobs if compiled else 1)
        results = []
        for result in self._pool.map(function, tasks):
            results.append(result)
            if self._on_progress:
                self._on_progress()
        return results

    def _share(self, function: Callable[[Task], Result], tasks: list[Task], threads: int) -> list[Result]:
        """This thread works too, and each takes its own next task: a hand-over would cost as much."""
        results: dict[int, Result] = {}
        waiting = iter(range(len(tasks)))

        def drain() -> None:
            for k in waiting:
                results[k] = function(tasks[k])

        others = [self._pool.submit(drain) for _ in range(min(threads, len(tasks)) - 1)]
        drain()
        for other in others:
            other.result()
        return [results[k] for k in range(len(tasks))]

    def run(self, function: Callable[..., Result], *arguments: object) -> Result:
        return self.map(lambda given: function(*given), [arguments])[0]

    def __enter__(self) -> "Workers":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._interrupt[0] = error is not None
        self._pool.shutdown(cancel_futures=True)
