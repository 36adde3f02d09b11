"""Seeded slices of benchmarks.levels, pooled over designs so that a few studies show a broken level."""

import numpy as np
import pytest

from benchmarks.levels import by_design, flags, real_tables
from benchmarks.levels.__main__ import Trial, run
from benchmarks.levels.planting import DESIGNS, ESTIMATORS

SLICES = {
    "fits": Trial(by_design.fits, list(DESIGNS), list(ESTIMATORS), 4),
    "comparisons": Trial(by_design.comparisons, list(DESIGNS), list(ESTIMATORS), 2),
    "survival in pairs": Trial(by_design.fits, ["paired"], ["survival"], 16),
    "assessments": Trial(by_design.assessments, ["cohorts"], list(ESTIMATORS), 2),
    "validations": Trial(by_design.validations, ["repeated"], list(ESTIMATORS), 6),
    "tails": Trial(flags.tails, [100], ["t, 3 df", "lognormal", "normal"], 20),
    "faults": Trial(flags.faults, [200], list(flags.FAULTS), 12),
    "metabolites": Trial(flags.metabolites, ["metabolites"], [None], 10),
    "lost events": Trial(flags.lost, ["crohn"], [None], 12),
    "counting down": Trial(flags.countdown, ["counting down"], [False, True], 5),
    "whole tables": Trial(real_tables.planted_taxa, ["scd14"], ["numbers", "classes"], 6),
}


@pytest.mark.usefixtures("data_dir")
@pytest.mark.parametrize("name", SLICES)
def test_no_claim_is_past_its_bound_by_two_standard_errors(name):
    for claim, cells in run([SLICES[name]]).groupby("claim"):
        value = np.average(cells["value"], weights=cells["studies"])
        slack = 2 * np.linalg.norm(cells["error"].fillna(1) * cells["studies"]) / cells["studies"].sum()
        assert not value + slack < cells["least"].iloc[0], claim
        assert not value - slack > cells["most"].iloc[0], claim
