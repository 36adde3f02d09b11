"""Independent fits, run through joblib under a progress bar."""

from collections.abc import Callable, Sequence
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm


class Tasks:
    """Runs functions through joblib. With one job, a backend that the caller has set up decides."""

    def __init__(self, n_jobs: int, bar: tqdm):
        self._n_jobs, self._bar = n_jobs if n_jobs > 1 else None, bar
        self.workers = effective_n_jobs(self._n_jobs)
        self.done = 0

    def expect(self, more: int) -> None:
        """Lengthen the progress bar for work that was not foreseen."""
        self._bar.total += more

    def map(self, function: Callable[[Any], Any], arguments: Sequence[Any]) -> list[Any]:
        # In batches, for the progress bar's sake: not every backend can hand results back one by one.
        results, size = [], 1 if self.workers == 1 else 5 * self.workers
        for first in range(0, len(arguments), size):
            batch = arguments[first : first + size]
            results += Parallel(self._n_jobs)(delayed(function)(argument) for argument in batch)
            self.done += len(batch)
            self._bar.update(len(batch))
        return results
