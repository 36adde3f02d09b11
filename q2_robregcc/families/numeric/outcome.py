"""One measurement per sample."""

from dataclasses import dataclass

import numpy as np

from q2_robregcc.arrays import MAD_TO_SD, median
from q2_robregcc.families.numeric.constants import NUMERIC
from q2_robregcc.families.numeric.scale import untied_samples
from q2_robregcc.study.outcome import Outcome
from q2_robregcc.study.strata import Strata, medians


def near_level(values: np.ndarray, strata: np.ndarray, cut: float) -> np.ndarray:
    """Those within ``cut`` robust SDs of their stratum's median, and pairs, where either may be wrong."""
    sizes, distances = np.bincount(strata)[strata], np.abs(values - medians(values, strata))
    if not (apart := distances[distances > 0]).size:
        return np.ones(values.size, bool)
    return (sizes < 3) | (distances <= cut * MAD_TO_SD * median(apart))


@dataclass(frozen=True, eq=False)
class Measurements(Outcome):
    logged: bool = False  # The values are the logs of the user's.

    @property
    def ties(self) -> np.ndarray:
        """A crowd with one value, or either end of the scale, is a detection limit and no subject."""
        codes = self.codes
        sizes = np.bincount(codes)
        crowded = sizes > max(NUMERIC.crowd_share * codes.size, NUMERIC.crowd * float(np.median(sizes)))
        crowded[[0, -1]] = True
        return np.where(crowded[codes], -1 - np.arange(codes.size), codes)

    @property
    def forms(self) -> list[np.ndarray]:
        return [np.exp(self.values), self.values] if self.logged else [self.values]

    @property
    def response(self) -> np.ndarray:
        """With its extremes pulled in."""
        deviations = self.values - np.median(self.values)
        distances = np.abs(deviations)
        reach = NUMERIC.pulled_in * MAD_TO_SD * np.median(distances) or np.quantile(distances, 0.95)
        return np.clip(deviations, -reach, reach)[:, None]

    def levels_in(self, strata: Strata) -> np.ndarray:
        return strata.means(self.values)[:, None]

    def typical(self, strata: np.ndarray) -> np.ndarray:
        return near_level(self.values, strata, NUMERIC.gross_in_stratum)

    def gross_loss(self, baseline_losses: np.ndarray) -> float:
        # A heavily tied outcome is predicted exactly by the baseline, which says nothing of the spread.
        untied = untied_samples(self.values)
        others = baseline_losses if untied is None or not untied.any() else baseline_losses[untied]
        return NUMERIC.gross * float(max(median(baseline_losses), median(others)))
