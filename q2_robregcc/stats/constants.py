"""The constants of the coefficients' intervals."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Intervals:
    """Set on simulated counts with correlated taxa, and on other tables than benchmarks.taxa reports."""

    ridge: float = 2.0  # λ, in mean eigenvalues: less costs power, and more lets relatives' effects leak in
    exact: int = 300  # a design with more rows and columns than this
    axes: int = 60  # is ridged on so many leading axes
    most_correlation: float = 0.99  # within a subject
    entry: float = 0.3  # how many features without an effect are expected to get on the short list
    tried: int = 2  # features added before each pruning: two that mask each other can only enter together
    samples_each: int = 6  # per listed feature, at least
    most_listed: int = 80  # this and the rounds bound the time; what is not listed is left to the ridge
    rounds: int = 12
    alike: float = 0.5  # the squared partial correlation from which two features can stand in for each other


INTERVALS = Intervals()
