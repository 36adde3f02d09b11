"""The numbers that decide each taxon's own test."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    tail: float = 0.975  # The intervals hold 95%, as the joint coefficients' do.
    # The root, and the reads at the median depth that are added under it. A higher power, or more reads,
    # finds more changes in abundance, and fewer in how often a taxon is there at all.
    power: float = 1 / 8
    reads: float = 0.1
    # A taxon's SDs per log depth: the least tried that held the level in simulations with one group four
    # times shallower. With a free slope, a study whose classes differ in depth could name nothing.
    drift: float = 0.1
    carriers: float = 1.5  # Standard errors of a difference in prevalence that are put down to chance,
    plausible: float = 10.0  # unless they would make a fold change that is far beyond this one.
    correlation: float = 0.5  # Within subjects. It sets only the weights, never the errors.
    borrowed: float = 20.0  # Degrees of freedom that a pair of classes takes from the others, at most.
    moderation: float = 10.0  # And that a taxon takes from the others, at most,
    fewest_moderated: int = 10  # if there are so many.
    fewest_taxa: int = 4  # Among fewer, none is typical: one that rises looks like the others falling.
    reach: float = 3.0  # Robust SDs to where a taxon stops being typical. 2 to 4.7 did alike in simulations.
    steps: int = 10  # Of the biweight. The first does nearly all the work.
    # The shares are tested as they are if the typical taxon's moves more than this, or is not known to within
    # as much, or if more than this part of the taxa differ from it. Six common taxa that grow fourfold
    # reached threefold and a third.
    widest_shift: float = 4.0
    most_differing: float = 0.5
    least_shift: float = 1.5  # A smaller one is not told of,
    shift_level: float = 0.01  # nor one whose p-value is above this.
    rivals: float = 0.5  # So many taxa that move one way, for each that stays, could be the ones that stayed.


CONSTANTS = Constants()
