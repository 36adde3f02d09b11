"""Runs independent kernel calls on threads, and lets Ctrl-C through."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from joblib import Parallel, delayed

from q2_robregcc.solver.design import Design

Task = TypeVar("Task")
Result = TypeVar("Result")

# Up to this many design entries, a whole fit takes about a second, and threads would cost what they save.
_SMALL = 1_000_000


class Workers:
    """A context in which ``map`` uses ``n_jobs`` threads and calls ``on_progress`` as tasks end.

    Python hears Ctrl-C only in its main thread, and never inside a kernel. So a large problem goes to a
    thread even with one job, and leaving the context on an exception tells the kernels to give up.
    """

    def __init__(self, design: Design, n_jobs: int = 1, on_progress: Callable[[], object] = lambda: None):
        self.n_jobs = n_jobs
        self._design = design
        self._on_progress = on_progress

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        if self._design.n * self._design.p <= _SMALL:
            return [function(task) for task in tasks]
        # With a single job joblib would work in this thread, so `pre_dispatch` sets the limit instead.
        parallel = Parallel(self.n_jobs + 1, "threading", "generator", pre_dispatch=self.n_jobs, batch_size=1)
        results = []
        for result in parallel(delayed(function)(task) for task in tasks):
            results.append(result)
            self._on_progress()
        return results

    def run(self, function: Callable[..., Result], *arguments: object) -> Result:
        return self.map(lambda given: function(*given), [arguments])[0]

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, kind: type | None, *details: object) -> None:
        self._design.interrupt[0] = kind is not None
