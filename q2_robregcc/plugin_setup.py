"""Registration alone. Every `qiime` action loads this, so it does not import Altair, which is slow."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from q2_types.sample_data import SampleData
from qiime2.plugin import Categorical, Citations, MetadataColumn, Numeric, Plugin, Visualization

from q2_robregcc._version import __version__
from q2_robregcc.actions import checks, examples, fits, neighbours, outputs, pipelines, visualizers
from q2_robregcc.actions import parameters as declared
from q2_robregcc.actions.arguments import spelt_out
from q2_robregcc.actions.predict import predict, validate
from q2_robregcc.actions.screen import screen
from q2_robregcc.actions.simulate import simulate
from q2_robregcc.artifacts import formats
from q2_robregcc.artifacts.transformers import transformers

paper = Citations.load(str(Path(__file__).with_name("citations.bib")))["mishra2022robust"]

_PROGRESS = "Add --verbose to see progress."

plugin = Plugin(
    name="robregcc",
    version=__version__,
    website="https://arxiv.org/abs/1909.04990",
    package="q2_robregcc",
    short_description="Robust regression, classification and survival analysis on microbiome compositions.",
    description=(
        "Start with one of five actions: `regress` for a measurement, `classify` for classes, `survival` for "
        "times to an event, `screen` for many measurements, or `check-samples` for swaps and spills in any "
        "study. They find the taxa whose ratios explain an outcome, and the samples that don't fit. The "
        "other actions are their steps, or apply a saved model."
    ),
    citations=[paper],
)

plugin.register_formats(formats.RobRegCCTextFormat, formats.RobRegCCSharedModel)
plugin.register_formats(formats.RobustPredictionsFormat, *formats.SAMPLE_TABLES)
for kind, (folder, description) in (formats.OWN_TYPES | formats.SAMPLE_TYPES).items():
    plugin.register_formats(folder)
    plugin.register_semantic_types(kind)
    artifact_type = SampleData[kind] if kind in formats.SAMPLE_TYPES else kind
    plugin.register_artifact_class(artifact_type, folder, description=description)

for transformer in transformers():
    plugin.register_transformer(transformer)


def _register(registry: Any, function: Callable[..., Any], **details: Any) -> None:
    """Split each declaration into the types and the descriptions that the framework takes apart."""
    details = {"inputs": {}, "parameters": {}, **details}
    for section in {"inputs", "parameters", "outputs"} & details.keys():
        entries = details[section]
        kinds = [(name, kind) for name, (kind, _) in entries.items()]
        details[section] = kinds if section == "outputs" else dict(kinds)
        details[f"{section[:-1]}_descriptions"] = {name: text for name, (_, text) in entries.items()}
    registry.register_function(function=function, citations=[paper], **details)


def _register_fit(
    registry: Any, function: Callable[..., Any], required: tuple[str, ...] = ("outcome",), **details: Any
) -> None:
    """Register a function of ``Arguments``. Beside the table and the metadata, these are ``required``."""
    inputs = declared.STUDY_INPUTS | checks.FOR_FIT
    parameters = details.pop("parameters") | checks.KEEP
    action = spelt_out(function, inputs | parameters, ("table", "metadata", *required))
    _register(registry, action, inputs=inputs, parameters=parameters, **details)


_register_fit(
    plugin.pipelines,
    pipelines.regress,
    name="Fit, assess and report in one step.",
    description=(
        f"{_PROGRESS} The place to start. Finds the taxa that explain a numeric outcome and the samples "
        "that don't fit (`robust-cv`), checks whether to believe the result (`assess`), and explains it "
        "(`report`)."
    ),
    parameters=declared.STUDY
    | declared.CROSS_VALIDATION
    | declared.ASSESSMENT
    | checks.IN_PIPELINE
    | declared.SHOWN,
    outputs=outputs.FIT_OUTPUTS | outputs.ASSESSMENT_OUTPUT | outputs.REPORT_OUTPUT,
    examples={"quick_analysis": examples.regress},
)
_register_fit(
    plugin.pipelines,
    pipelines.classify,
    name="Classify, assess and report in one step.",
    description=(
        f"{_PROGRESS} The place to start for classes, such as cases and controls. Finds the taxa that tell "
        "them apart and the samples that look mislabelled (`robust-classify`), checks whether to believe "
        "the result (`assess`), and explains it (`report`)."
    ),
    parameters=declared.CLASS_STUDY
    | declared.ASSESSMENT
    | checks.IN_PIPELINE
    | declared.SHOWN
    | declared.CASE,
    outputs=outputs.CLASS_OUTPUTS | outputs.ASSESSMENT_OUTPUT | outputs.REPORT_OUTPUT,
    examples={"quick_classification": examples.classify},
)
_register_fit(
    plugin.pipelines,
    pipelines.survival,
    required=("time", "event"),
    name="Fit, assess and report a time to an event in one step.",
    description=(
        f"{_PROGRESS} The place to start for survival, relapse or infection. Finds the taxa that go with the "
        "risk and the records that cannot be right (`robust-cox`), checks whether to believe the result "
        "(`assess`), and explains it (`report`)."
    ),
    parameters=declared.SURVIVAL_STUDY | declared.ASSESSMENT | checks.IN_PIPELINE | declared.SHOWN,
    outputs=outputs.SURVIVAL_OUTPUTS | outputs.ASSESSMENT_OUTPUT | outputs.REPORT_OUTPUT,
    examples={"quick_survival": examples.survival},
)
_register_fit(
    plugin.methods,
    fits.robust_cox,
    required=("time", "event"),
    name="Fit a robust Cox model, tuned by cross-validation.",
    description=(
        "Relates a time to an event to ratios of features, and flags the samples that went far too long "
        "without it. A fit can select features even when the records are random, so run `assess` before "
        "drawing conclusions."
    ),
    parameters=declared.SURVIVAL_STUDY,
    outputs=outputs.SURVIVAL_OUTPUTS,
    examples={"lost_events": examples.robust_cox},
)
_register_fit(
    plugin.methods,
    fits.robust_classify,
    name="Fit a robust classifier, tuned by cross-validation.",
    description=(
        "Tells two or more classes apart by ratios of features, and flags the samples that look mislabelled. "
        "A fit can select features even when the labels are random, so run `assess` before drawing "
        "conclusions."
    ),
    parameters=declared.CLASS_STUDY,
    outputs=outputs.CLASS_OUTPUTS,
    examples={"disease_against_control": examples.robust_classify},
)
_register_fit(
    plugin.methods,
    fits.robust_cv,
    name="Fit a robust model, tuned by cross-validation.",
    description=(
        "Explains a numeric outcome by log-ratios of a few features, while samples that don't fit are "
        "flagged instead of bending the model. The error on held-out samples decides how many features. A "
        "fit can select features even when the outcome is noise, so run `assess` before drawing conclusions."
    ),
    parameters=declared.STUDY | declared.CROSS_VALIDATION,
    outputs=outputs.FIT_OUTPUTS,
    examples={
        "one_zero_sum": examples.one_zero_sum,
        "orders_covariates_and_subjects": examples.orders_covariates_and_subjects,
    },
)
_register_fit(
    plugin.methods,
    fits.robust_fit,
    name="Fit a robust model at one penalty strength.",
    description=(
        "The same model as `robust-cv`, at a penalty strength that you can give: the stronger, the fewer "
        "features. It skips the published procedure's cross-validation, so nothing in it is random."
    ),
    parameters=declared.STUDY | declared.STRENGTH,
    outputs=outputs.FIT_OUTPUTS,
    examples={"fixed_strength": examples.fixed_strength},
)
_register_fit(
    plugin.methods,
    fits.assess,
    required=(),
    name="Check whether to believe a model.",
    description=(
        f"{_PROGRESS} Repeats the whole of `robust-cv`, `robust-classify` or `robust-cox` to reach a "
        "verdict. Does the microbiome predict the outcome of samples that the fit never saw? Is that more "
        "than chance, repeated subjects or sequencing depth would give? Which features and outliers come "
        "up again in resamples? Give it the same study and settings as the fit."
    ),
    parameters=declared.STUDY | declared.CROSS_VALIDATION | declared.ASSESSMENT | declared.ANY_OUTCOME,
    outputs=outputs.ASSESSMENT_OUTPUT,
    examples={"quick_assessment": examples.assess},
)
_register(
    plugin.methods,
    screen,
    name="Find which of many outcomes the microbiome predicts.",
    description=(
        f"{_PROGRESS} For metabolites, cytokines or other panels. Each outcome gets a robust fit, an error "
        "on samples that the fit never saw, and a q-value that allows for the number of outcomes."
    ),
    inputs=declared.SCREEN_INPUTS,
    parameters=declared.SCREEN,
    outputs=declared.SCREENING,
    examples={"metadata_columns": examples.screen},
)
_register(
    plugin.visualizers,
    visualizers.screen_report,
    name="Explain a screening.",
    description="Which outcomes are predicted, through which taxa, and which samples many of them flag.",
    inputs=declared.SCREENING,
    examples={"report": examples.screen_report},
)
_register(
    plugin.methods,
    checks.check_samples,
    name="Find swapped, contaminated and duplicated samples.",
    description=(
        "It needs no outcome. It says whose a sample is, or which other sample spilt into it and how much. "
        "With blanks, it also finds the taxa that come from reagents."
    ),
    inputs=checks.INPUTS,
    parameters=checks.PARAMETERS,
    outputs=checks.RESULT,
    examples={"with_subjects": examples.check_samples},
)
_register(
    plugin.visualizers,
    visualizers.check_report,
    name="Show the evidence for swaps and spills.",
    description="A chart for each flagged sample, and the smallest fault that would have been seen.",
    inputs=checks.RESULT,
    examples={"report": examples.check_report},
)
_register(
    plugin.methods,
    predict,
    name="Predict the outcome of new samples.",
    description=(
        "Applies a model to another table. Features are matched by ID, or by their taxonomy if the model was "
        "fitted at a rank. Extra ones are ignored. Each sample is predicted on its own."
    ),
    inputs=declared.PREDICT_INPUTS,
    parameters=declared.PREDICT,
    outputs=outputs.PREDICT_OUTPUT,
    examples={"new_table": examples.predict},
)
_register(
    plugin.methods,
    simulate,
    name="Simulate a study with known outliers.",
    description="Makes a study by the paper's simulation design, to try the other actions on.",
    parameters=declared.SIMULATION,
    outputs=outputs.SIMULATION_OUTPUTS,
    examples={"leveraged_outliers": examples.simulate},
)
_register(
    plugin.visualizers,
    validate,
    name="Score a model on new samples.",
    description=(
        "How well a saved model predicts samples with known outcomes, such as another cohort, and which of "
        "them don't fit. The model's own training samples are left out."
    ),
    inputs=declared.VALIDATE_INPUTS,
    parameters=declared.VALIDATE,
    examples={"validate": examples.validate},
)
_register(
    plugin.visualizers,
    visualizers.report,
    name="Explain a model.",
    description="The selected taxa, the outlying samples and, with an assessment, whether to believe them.",
    inputs=declared.REPORT_INPUTS | checks.RESULT,
    parameters=declared.REPORT,
    examples={"model_alone": examples.visualize("report")},
)
for visualizer, name, description in (
    (
        visualizers.solution_path,
        "Plot the coefficients as the penalty weakens.",
        "Shows in which order features enter the model, with the reported model marked.",
    ),
    (
        visualizers.cv_curve,
        "Plot the cross-validation curve.",
        "Shows the error on held-out samples at each penalty, with the reported model marked.",
    ),
    (
        visualizers.residual_plot,
        "Plot the residuals and name the outliers.",
        "Shows how far each sample's outcome is from the model's fit.",
    ),
):
    _register(
        plugin.visualizers,
        visualizer,
        name=name,
        description=description,
        inputs=declared.MODEL_INPUT,
        examples={"plot": examples.visualize(visualizer.__name__)},
    )

if find_spec("q2_sample_classifier"):
    for pipeline, name, kinds, description in (
        (
            neighbours.confusion_matrix,
            "Plot predicted against true classes.",
            SampleData[formats.RobustPredictions | formats.RobustLabels],
            "From `predict`, or the held-out `labels` of `classify`.",
        ),
        (
            neighbours.scatterplot,
            "Plot predicted against true values.",
            SampleData[formats.RobustPredictions],
            "From `predict`.",
        ),
    ):
        _register(
            plugin.pipelines,
            pipeline,
            name=name,
            description="Hands the predictions to q2-sample-classifier's visualizer of the same name.",
            inputs={"predictions": (kinds, description)},
            parameters={"truth": (MetadataColumn[Categorical | Numeric], "The true outcomes.")},
            outputs={"visualization": (Visualization, "The plot, and measures of accuracy.")},
        )
