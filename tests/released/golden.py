"""The golden value of every pinned result: the latest release's, unless it has been corrected since.

A corrected result gets a new value, in a file of its own whose name says what was corrected:

    python -m tests.released.golden 03-what-was-wrong 'REGEX'

stores today's value of each ``case/name`` that the expression matches and that has moved, and lists them.
Give the reason in the commit. No file is ever written again.
"""

import re
import sys
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np

from tests.released import defaults, designs, results

HERE = Path(__file__).parent


def _first_assessment(*case):
    # Release 0.1.0 gave the calibrated refit ten folds, whatever number was asked for.
    return results.assess_results(*case, noise="normal", folds=10 if case[-1] == "calibrated" else 3)


FIRST = {
    **{"/".join(case): partial(results.fit_results, *case, noise="normal") for case in results.FITS},
    **{"/".join(case): partial(_first_assessment, *case) for case in results.ASSESSMENTS},
}
CASES = FIRST | defaults.CASES | designs.CASES


def tolerance(key):
    """Fits other than least squares stop at a tolerance, so another BLAS can end them a step sooner."""
    case, _, name = key.rpartition("/")
    if case in FIRST:
        return 1e-8
    # Its non-robust fit has a fold in which two penalties tie to 1e-4, and the BLAS decides between them.
    if key == "numbers by design, curves, assessment/errors":
        return 1e-2
    # The folds of curves, and the later splits behind a gain, are solved in single precision.
    if "curves" in case or (name == "gain" and re.search("classes|survival", case)):
        return 2e-3
    return 1e-5 if re.search("classes|survival|signature", case) else 1e-7


def read(path):
    with np.load(path) as stored:
        return {key: values.ravel() for key, values in stored.items()}


def first_release():
    """Its file holds each case's results end to end."""
    stored, values = read(HERE / "golden-0.1.0.npz"), {}
    for case in FIRST:
        names = [*results.ATTRIBUTES, "predict"] if case.count("/") == 3 else results.FIELDS
        parts = np.split(stored[case], np.cumsum(stored[f"{case}/sizes"])[:-1])
        values |= {f"{case}/{name}": part for name, part in zip(names, parts, strict=True)}
    return values


@cache
def golden():
    values = first_release()
    for path in [*sorted(HERE.glob("golden-*.npz"))[1:], *sorted(HERE.glob("corrected/*.npz"))]:
        values |= read(path)
    return values


def computed(case):
    return {f"{case}/{name}": np.asarray(value, float).ravel() for name, value in CASES[case]().items()}


def agree(one, other, within):
    return one.shape == other.shape and np.allclose(one, other, within, within, equal_nan=True)


def main(name, pattern):
    warnings.simplefilter("ignore")
    wanted = {key.rpartition("/")[0] for key in golden() if re.search(pattern, key)}
    moved = {
        key: value
        for case in sorted(wanted)
        for key, value in computed(case).items()
        if re.search(pattern, key) and not agree(value, golden()[key], tolerance(key))
    }
    with (HERE / "corrected" / f"{name}.npz").open("xb") as file:
        np.savez_compressed(file, **moved)
    print(*moved, sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
