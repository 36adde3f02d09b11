"""Usage examples, which `--help` shows and the tests run."""

from functools import cache
from typing import Any

import qiime2

_FIT = ("model", "coefficients", "residuals")
_SCREENED = ["outcome", "true_mean"]


def _action(name: str) -> Any:
    return qiime2.sdk.PluginManager().get_plugin(id="robregcc").actions[name]


@cache
def _simulated() -> Any:
    return _action("simulate")(samples=60, features=25, outliers=3)


@cache
def _fitted() -> Any:
    return _action("robust_cv")(table=_simulated().table, metadata=_metadata(), outcome="outcome")


def _metadata() -> qiime2.Metadata:
    """The simulated outcome, with two unrelated columns to show covariates and subjects on."""
    frame = _simulated().metadata.view(qiime2.Metadata).to_dataframe()[["outcome"]]
    frame["diet"] = [("omnivore", "vegan")[row % 2] for row in range(len(frame))]
    frame["host"] = [f"host{row // 2 + 1}" for row in range(len(frame))]
    return qiime2.Metadata(frame.astype({"diet": object, "host": object}))


def _run(use: Any, action: str, outputs: tuple[str, ...], **inputs: Any) -> Any:
    return use.action(
        use.UsageAction("robregcc", action),
        use.UsageInputs(**inputs),
        use.UsageOutputNames(**{name: name for name in outputs}),
    )


def _table(use: Any) -> Any:
    return use.init_artifact("table", lambda: _simulated().table)


def _model(use: Any) -> Any:
    return use.init_artifact("model", lambda: _fitted().model)


def _study(use: Any) -> dict[str, Any]:
    return {"table": _table(use), "metadata": use.init_metadata("metadata", _metadata), "outcome": "outcome"}


def regress(use: Any) -> None:
    results = _run(
        use, "regress", (*_FIT, "assessment", "report"), **_study(use), permutations=19, resamples=10
    )
    results.report.assert_output_type("Visualization")


def fixed_strength(use: Any) -> None:
    _run(use, "robust_fit", _FIT, **_study(use), strength=0.1).model.assert_output_type("RobRegCCModel")


def one_zero_sum(use: Any) -> None:
    residuals = _run(use, "robust_cv", _FIT, **_study(use)).residuals
    residuals.assert_has_line_matching("residuals.tsv", r"sample01\t.*\tyes\t.*")


def orders_covariates_and_subjects(use: Any) -> None:
    results = _run(
        use,
        "robust_cv",
        _FIT,
        **_study(use),
        taxonomy=use.init_artifact("taxonomy", lambda: _simulated().taxonomy),
        constraint_rank="order",
        covariates=["diet"],
        reference_levels=["diet::vegan"],
        subject="host",
    )
    results.model.assert_has_line_matching("model.json", r'.*"diet: omnivore vs vegan".*')


@cache
def _simulated_classes() -> Any:
    return _action("simulate")(samples=60, features=25, outliers=2, classes=2)


def _class_study(use: Any) -> dict[str, Any]:
    return {
        "table": use.init_artifact("table", lambda: _simulated_classes().table),
        "metadata": use.init_metadata(
            "metadata", lambda: _simulated_classes().metadata.view(qiime2.Metadata)
        ),
        "outcome": "outcome",
        "reference_levels": ["outcome::control"],
    }


def classify(use: Any) -> None:
    outputs = ("model", "coefficients", "labels", "assessment", "report")
    results = _run(use, "classify", outputs, **_class_study(use), permutations=19, resamples=10)
    results.report.assert_output_type("Visualization")


def robust_classify(use: Any) -> None:
    labels = _run(use, "robust_classify", ("model", "coefficients", "labels"), **_class_study(use)).labels
    labels.assert_has_line_matching("labels.tsv", r"sample01\tdisease\tcontrol\t.*\tyes\t.*")


def _survival_study(use: Any) -> dict[str, Any]:
    study = cache(lambda: _action("simulate")(samples=100, features=25, outliers=3, survival=True))
    return {
        "table": use.init_artifact("table", lambda: study().table),
        "metadata": use.init_metadata("metadata", lambda: study().metadata.view(qiime2.Metadata)),
        "time": "time",
        "event": "event",
    }


def survival(use: Any) -> None:
    outputs = ("model", "coefficients", "risks", "assessment", "report")
    results = _run(use, "survival", outputs, **_survival_study(use), permutations=19, resamples=10)
    results.report.assert_output_type("Visualization")


def robust_cox(use: Any) -> None:
    risks = _run(use, "robust_cox", ("model", "coefficients", "risks"), **_survival_study(use)).risks
    risks.assert_has_line_matching("risks.tsv", r"sample\d+\t.*\tyes\t.*")


def assess(use: Any) -> None:
    (assessment,) = _run(use, "assess", ("assessment",), **_study(use), permutations=19, resamples=10)
    assessment.assert_output_type("RobRegCCAssessment")


def screen(use: Any) -> None:
    metadata = use.init_metadata("metadata", lambda: _simulated().metadata.view(qiime2.Metadata))
    (screening,) = _run(
        use, "screen", ("screening",), table=_table(use), metadata=metadata, outcome_columns=_SCREENED
    )
    screening.assert_has_line_matching("outcomes.tsv", r"outcome\t60\t.*\tpredicts\t.*")


def screen_report(use: Any) -> None:
    def screened() -> Any:
        metadata = _simulated().metadata.view(qiime2.Metadata)
        return _action("screen")(
            table=_simulated().table, metadata=metadata, outcome_columns=_SCREENED
        ).screening

    screening = use.init_artifact("screening", screened)
    (visualization,) = _run(use, "screen_report", ("visualization",), screening=screening)
    visualization.assert_output_type("Visualization")


def check_samples(use: Any) -> None:
    metadata = use.init_metadata("metadata", _metadata)
    (checks,) = _run(use, "check_samples", ("checks",), table=_table(use), metadata=metadata, subject="host")
    checks.assert_has_line_matching("samples.tsv", r"sample01\tnone\t.*")


def check_report(use: Any) -> None:
    checks = use.init_artifact("checks", lambda: _action("check_samples")(table=_simulated().table).checks)
    (visualization,) = _run(use, "check_report", ("visualization",), checks=checks)
    visualization.assert_output_type("Visualization")


def predict(use: Any) -> None:
    (predictions,) = _run(use, "predict", ("predictions",), model=_model(use), table=_table(use))
    predictions.assert_output_type("SampleData[RobustPredictions]")


def validate(use: Any) -> None:
    new = cache(lambda: _action("simulate")(samples=60, features=25, outliers=3, random_state=1))
    table = use.init_artifact("new_table", lambda: new().table)
    metadata = use.init_metadata("new_metadata", lambda: new().metadata.view(qiime2.Metadata))
    (page,) = _run(use, "validate", ("visualization",), model=_model(use), table=table, metadata=metadata)
    page.assert_output_type("Visualization")


def simulate(use: Any) -> None:
    results = _run(use, "simulate", ("table", "taxonomy", "metadata"), outliers=20, leveraged=True)
    results.metadata.assert_has_line_matching("metadata.tsv", r"sample001\t.*\tyes\tyes")


def visualize(action: str) -> Any:
    def example(use: Any) -> None:
        (visualization,) = _run(use, action, ("visualization",), model=_model(use))
        visualization.assert_output_type("Visualization")

    return example
