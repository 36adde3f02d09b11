"""The `regress` pipeline."""

from .fitting import run_pipeline


# No annotations: 2022.11 refuses them on a pipeline, whose inputs are artifacts rather than views.
def regress(  # type: ignore[no-untyped-def]
    ctx,
    table,
    metadata,
    outcome,
    taxonomy=None,
    covariates=None,
    reference_levels=None,
    log_outcome=False,
    constraint_rank=None,
    subcompositions=None,
    penalty="adaptive",
    mixing=0.95,
    refit="calibrated",
    outlier_level=0.05,
    pseudocount=None,
    min_prevalence=0.1,
    folds=10,
    rule="min",
    subject=None,
    random_state=0,
    n_jobs=1,
    permutations=99,
    resamples=50,
    outer_folds=5,
    noise="auto",
    rank=None,
    keep_table=False,
    max_features=None,
    within=False,
    cohort=None,
    shape="linear",
):
    return run_pipeline("robust_cv", "auto", **locals())
