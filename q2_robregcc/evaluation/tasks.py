"""Independent fits, run through joblib under a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm


class Tasks:
    """Runs functions through joblib. With one job, a backend that the caller has set up decides."""

    def __init__(self, n_jobs: int, bar: tqdm):
        self._n_jobs, self._bar = n_jobs if n_jobs > 1 else None, bar
        self.workers = effective_n_jobs(self._n_jobs)

    def expect(self, more: int) -> None:
        """Lengthen the progress bar for work that was not foreseen."""
        self._bar.total += more

    def map(self, function: Callable[[Any], Any], arguments: Sequence[Any]) -> list[Any]:
        results = []
        for result in self._run(function, arguments):
            results.append(result)
            self._bar.update()
        return results

    def _run(self, function: Callable[[Any], Any], arguments: Sequence[Any]) -> Iterator[Any]:
        try:
            parallel, size = Parallel(self._n_jobs, return_as="generator"), max(len(arguments), 1)
        except ValueError:  # This backend answers only when all is done, so the progress bar needs batches.
            parallel, size = Parallel(self._n_jobs), 5 * self.workers
        for first in range(0, len(arguments), size):
            yield from parallel(delayed(function)(argument) for argument in arguments[first : first + size])
