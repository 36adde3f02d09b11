"""What surrounds a fit: warnings, parallel tasks with their progress bar, and the limit on BLAS threads."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from q2_robregcc.notices import WARNING, Notice

NOT_CONVERGED = Notice(
    "not-converged",
    "The solver did not converge for every fit, so the results may be inexact. A stronger penalty, a mixing "
    "below 1 or fewer near-identical features usually helps.",
)


class StudyWarning(UserWarning):
    """Something in the study was left out or converted. The same text is in ``notices_``."""


def warn(notices: Iterable[Notice]) -> None:
    for notice in notices:
        if notice.weight == WARNING:
            category = ConvergenceWarning if notice.kind == NOT_CONVERGED.kind else StudyWarning
            warnings.warn(notice, category, stacklevel=3)


def progress_bar(total: int, description: str, verbose: bool) -> tqdm:
    """Stays hidden for the first second, so that quick work prints nothing."""
    shape = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    return tqdm(total=total, desc=description, disable=not verbose, delay=1, miniters=0, bar_format=shape)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # Finding the libraries takes longer than a small fit.


_lock = Lock()
_limiters: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """So that ``n_jobs`` is all the threads there are, and sums are added in the same order everywhere.

    The limit is the whole process's, so where fits overlap in threads only the last to end lifts it.
    """
    with _lock:
        _limiters.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            _limiters.pop().restore_original_limits()


class Tasks:
    """Runs functions through joblib. With one job, a backend that the caller has set up decides."""

    def __init__(self, n_jobs: int, bar: tqdm):
        self._n_jobs = n_jobs if n_jobs > 1 else None
        self._bar = bar
        self._left = bar.total
        self.workers = effective_n_jobs(self._n_jobs)

    def expect(self, more: int) -> None:
        """Make room for work that was not foreseen. The bar then moves more slowly, and never backwards."""
        self._left += more

    def map(self, function: Callable[[Any], Any], arguments: Sequence[Any]) -> list[Any]:
        # Tasks go out singly, since a last batch of several would leave the other workers idle.
        parallel = Parallel(self._n_jobs, return_as="generator", batch_size=1)
        results = []
        for result in parallel(delayed(function)(argument) for argument in arguments):
            results.append(result)
            self._bar.update((self._bar.total - self._bar.n) / max(self._left, 1))
            self._left -= 1
        return results
