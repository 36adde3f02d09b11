"""The `simulate` action."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

import biom
import pandas as pd


def simulate(
    samples: int = 200,
    features: int = 100,
    outliers: int = 10,
    shift: float = 8.0,
    leveraged: bool = False,
    random_state: int = 0,
    classes: int = None,
    survival: bool = False,
) -> tuple[biom.Table, pd.DataFrame, pd.DataFrame]:
    from q2_robregcc.simulate import simulate_classes, simulate_study, simulate_survival

    design = samples, features, outliers, shift, leveraged, random_state
    if survival and (leveraged or classes is not None):
        raise ValueError("--p-survival cannot go with --p-classes or --p-leveraged.")
    if survival:
        study = simulate_survival(samples, features, outliers, shift, random_state)
    else:
        study = simulate_study(*design) if classes is None else simulate_classes(*design, classes)
    table = biom.Table(study.table.to_numpy().T, list(study.table.columns), list(study.table.index))
    return table, study.lineages.rename_axis("Feature ID").to_frame("Taxon"), study.truth


# The framework reads several outputs from a plain tuple of classes, which is not a valid type hint.
simulate.__annotations__["return"] = (biom.Table, pd.DataFrame, pd.DataFrame)
