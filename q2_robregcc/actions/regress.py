"""The `regress` pipeline."""

from .notices import once_each
from .requests import AssessmentRequest, CrossValidationRequest, RegressionRequest, StudyRequest, keywords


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
):
    study = StudyRequest(
        table,
        metadata,
        outcome,
        taxonomy,
        covariates,
        reference_levels,
        constraint_rank,
        subcompositions,
        subject,
        rank,
        keep_table,
    )
    regression = RegressionRequest(
        log_outcome, penalty, mixing, refit, outlier_level, pseudocount, min_prevalence, noise
    )
    tuning = CrossValidationRequest(folds, rule, random_state, n_jobs)
    effort = AssessmentRequest(permutations, resamples, outer_folds)
    with once_each():
        model, coefficients, residuals = ctx.get_action("robregcc", "robust_cv")(
            **keywords(study, regression, tuning)
        )
        (assessment,) = ctx.get_action("robregcc", "assess")(**keywords(study, regression, tuning, effort))
    (report,) = ctx.get_action("robregcc", "report")(model=model, assessment=assessment, metadata=metadata)
    return model, coefficients, residuals, assessment, report
