"""Whether a design has enough units for any permutation test to pass."""

from collections import Counter
from math import factorial, prod

import numpy as np

from q2_robregcc.records.verdict import LEVEL
from q2_robregcc.study import Study

_PLENTY = 30  # units, which no outcome that can be fitted leaves too few arrangements of


def units_needed(study: Study) -> int | None:
    """How many units a study like this one must have, or None if it has enough."""
    sampling, codes = study.sampling, study.outcome.codes
    if sampling.count > _PLENTY:
        return None
    units = [tuple(np.sort(codes[sampling.units == unit])) for unit in range(sampling.count)]
    constant = Counter(unit[0] for unit in units if unit[0] == unit[-1])
    varying = [unit for unit in units if unit[0] != unit[-1]]
    # Classes are predicted as well with their names exchanged, and two numbers with theirs.
    renamable = bool(study.outcome.names) or np.unique(codes).size == 2
    while True:
        ways = _orders(constant) * prod(_orders(Counter(unit)) for unit in varying)
        inside = Counter(code for unit in varying for code in unit)
        alike = Counter((constant[code], inside[code]) for code in np.unique(codes))
        if (prod(map(factorial, alike.values())) if renamable else 1) <= LEVEL * ways:
            needed = constant.total() + len(varying)
            return needed if needed > sampling.count else None
        if len(constant) > 1 or not varying:
            constant.update(list(constant))
        else:
            varying.append(varying[0])


def _orders(counts: Counter) -> int:
    return factorial(counts.total()) // prod(map(factorial, counts.values()))
