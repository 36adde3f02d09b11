"""Runs independent kernel calls on threads, and lets Ctrl-C through."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from types import TracebackType
from typing import TypeVar

from q2_robregcc.solver.problem import Problem

Task = TypeVar("Task")
Result = TypeVar("Result")

_BRIEF = 200_000  # Up to this many design entries, no kernel call outlasts a user's patience.


class Workers:
    """A context in which ``map`` uses ``n_jobs`` threads and calls ``on_progress`` as tasks end.

    Python hears Ctrl-C only in its main thread, and never inside a kernel. So a large problem goes to a
    thread even with one job, and leaving the context on an exception tells the kernels to give up.
    """

    def __init__(self, problem: Problem, n_jobs: int = 1, on_progress: Callable[[], object] | None = None):
        self.n_jobs = n_jobs
        self._interrupt = problem.data.interrupt
        self._on_progress = on_progress
        self._pool = ThreadPoolExecutor(n_jobs) if n_jobs > 1 or problem.n * problem.p > _BRIEF else None

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        results = []
        for result in self._pool.map(function, tasks) if self._pool else map(function, tasks):
            results.append(result)
            if self._on_progress:
                self._on_progress()
        return results

    def run(self, function: Callable[..., Result], *arguments: object) -> Result:
        return self.map(lambda given: function(*given), [arguments])[0]

    def __enter__(self) -> "Workers":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._interrupt[0] = error is not None
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
