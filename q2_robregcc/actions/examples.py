"""Usage examples, which `--help` shows and the tests run."""

from functools import cache, partial
from typing import Any

import qiime2

_QUICK = {"permutations": 19, "resamples": 10}
_SCREENED = ["outcome", "true_mean"]


def _action(name: str) -> Any:
    return qiime2.sdk.PluginManager().get_plugin(id="robregcc").actions[name]


def _run(use: Any, action: str, **inputs: Any) -> Any:
    """The action's results, each under its own name."""
    return use.action(
        use.UsageAction("robregcc", action),
        use.UsageInputs(**inputs),
        use.UsageOutputNames(**{name: name for name in _action(action).signature.outputs}),
    )


@cache
def _simulated(samples: int = 60, outliers: int = 3, **design: Any) -> Any:
    return _action("simulate")(samples=samples, features=25, outliers=outliers, **design)


def _metadata(**design: Any) -> qiime2.Metadata:
    """The simulation's truth, with two unrelated columns to show covariates and subjects on."""
    frame = _simulated(**design).metadata.view(qiime2.Metadata).to_dataframe()
    frame["diet"] = [("omnivore", "vegan")[row % 2] for row in range(len(frame))]
    frame["host"] = [f"host{row // 2 + 1}" for row in range(len(frame))]
    return qiime2.Metadata(frame.astype({"diet": object, "host": object}))


def _files(use: Any, prefix: str = "", **design: Any) -> dict[str, Any]:
    """The table and the metadata of a simulated study."""
    return {
        "table": use.init_artifact(f"{prefix}table", lambda: _simulated(**design).table),
        "metadata": use.init_metadata(f"{prefix}metadata", partial(_metadata, **design)),
    }


def _study(use: Any) -> dict[str, Any]:
    return _files(use) | {"outcome": "outcome"}


def _class_study(use: Any) -> dict[str, Any]:
    outcome = {"outcome": "outcome", "reference_levels": ["outcome::control"]}
    return _files(use, outliers=2, classes=2) | outcome


def _survival_study(use: Any) -> dict[str, Any]:
    return _files(use, samples=100, survival=True) | {"time": "time", "event": "event"}


@cache
def _fitted() -> Any:
    return _action("robust_cv")(_simulated().table, _metadata(), "outcome").model


def regress(use: Any) -> None:
    _run(use, "regress", **_study(use), **_QUICK).report.assert_output_type("Visualization")


def classify(use: Any) -> None:
    _run(use, "classify", **_class_study(use), **_QUICK).report.assert_output_type("Visualization")


def survival(use: Any) -> None:
    _run(use, "survival", **_survival_study(use), **_QUICK).report.assert_output_type("Visualization")


def fixed_strength(use: Any) -> None:
    _run(use, "robust_fit", **_study(use), strength=0.1).model.assert_output_type("RobRegCCModel")


def one_zero_sum(use: Any) -> None:
    residuals = _run(use, "robust_cv", **_study(use)).residuals
    residuals.assert_has_line_matching("residuals.tsv", r"sample01\t.*\tyes\t.*")


def orders_covariates_and_subjects(use: Any) -> None:
    results = _run(
        use,
        "robust_cv",
        **_study(use),
        taxonomy=use.init_artifact("taxonomy", lambda: _simulated().taxonomy),
        constraint_rank="order",
        covariates=["diet"],
        reference_levels=["diet::vegan"],
        subject="host",
    )
    results.model.assert_has_line_matching("model.json", r'.*"diet: omnivore vs vegan".*')


def robust_classify(use: Any) -> None:
    labels = _run(use, "robust_classify", **_class_study(use)).labels
    labels.assert_has_line_matching("labels.tsv", r"sample01\tdisease\tcontrol\t.*\tyes\t.*")


def robust_cox(use: Any) -> None:
    risks = _run(use, "robust_cox", **_survival_study(use)).risks
    risks.assert_has_line_matching("risks.tsv", r"sample\d+\t.*\tyes\t.*")


def assess(use: Any) -> None:
    _run(use, "assess", **_study(use), **_QUICK).assessment.assert_output_type("RobRegCCAssessment")


def screen(use: Any) -> None:
    (screening,) = _run(use, "screen", **_files(use), outcome_columns=_SCREENED)
    screening.assert_has_line_matching("outcomes.tsv", r"outcome\t60\t.*\tpredicts\t.*")


def screen_report(use: Any) -> None:
    def screened() -> Any:
        return _action("screen")(
            _simulated().table, metadata=_metadata(), outcome_columns=_SCREENED
        ).screening

    (page,) = _run(use, "screen_report", screening=use.init_artifact("screening", screened))
    page.assert_output_type("Visualization")


def check_samples(use: Any) -> None:
    (checks,) = _run(use, "check_samples", **_files(use), subject="host")
    checks.assert_has_line_matching("samples.tsv", r"sample01\tnone\t.*")


def check_report(use: Any) -> None:
    checks = use.init_artifact("checks", lambda: _action("check_samples")(_simulated().table).checks)
    (page,) = _run(use, "check_report", checks=checks)
    page.assert_output_type("Visualization")


def predict(use: Any) -> None:
    table = use.init_artifact("table", lambda: _simulated().table)
    (predictions,) = _run(use, "predict", model=use.init_artifact("model", _fitted), table=table)
    predictions.assert_output_type("SampleData[RobustPredictions]")


def validate(use: Any) -> None:
    model = use.init_artifact("model", _fitted)
    (page,) = _run(use, "validate", model=model, **_files(use, "new_", random_state=1))
    page.assert_output_type("Visualization")


def simulate(use: Any) -> None:
    results = _run(use, "simulate", outliers=20, leveraged=True)
    results.metadata.assert_has_line_matching("metadata.tsv", r"sample001\t.*\tyes\tyes")


def visualize(action: str) -> Any:
    def example(use: Any) -> None:
        (page,) = _run(use, action, model=use.init_artifact("model", _fitted))
        page.assert_output_type("Visualization")

    return example
