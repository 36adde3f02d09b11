"""What surrounds a fit: warnings, the progress bar, and the limit on BLAS threads."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from q2_robregcc.study.wording import Routine

NOT_CONVERGED = (
    "The solver did not converge for every fit, so the results may be inexact. A stronger penalty, a mixing "
    "below 1 or fewer near-identical features usually helps."
)


class StudyWarning(UserWarning):
    """Something in the study was left out or converted. The same text is in ``notices_``."""


def warn(notices: Iterable[str]) -> None:
    for notice in notices:
        if not isinstance(notice, Routine):
            category = ConvergenceWarning if notice == NOT_CONVERGED else StudyWarning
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
