"""Every output, declared once with its type and its help."""

from q2_types.feature_data import Differential, FeatureData, Taxonomy
from q2_types.feature_table import FeatureTable, Frequency
from q2_types.sample_data import SampleData
from qiime2.plugin import Visualization

from q2_robregcc.artifacts.formats import (
    RobRegCCAssessment,
    RobRegCCModel,
    RobustLabels,
    RobustPredictions,
    RobustResiduals,
    RobustRisks,
    RobustSimulation,
)

from .parameters import Declared

_COEFFICIENTS = (
    "A row per feature. 'named' is 1 for the findings, and 'marginal_effect' is the log of each one's {own} "
    "on its own. 'debiased' is its effect on {scale} beside the others, and 'coefficient' is what the model "
    "predicts with."
)

FIT_OUTPUTS: Declared = {
    "model": (RobRegCCModel, "The fitted model, for the visualizers and for `predict`."),
    "coefficients": (FeatureData[Differential], _COEFFICIENTS.format(own="fold change", scale="the outcome")),
    "residuals": (
        SampleData[RobustResiduals],
        "Per sample, the observed and fitted outcome and whether it is an outlier. Usable as metadata.",
    ),
}
CLASS_OUTPUTS: Declared = {
    "model": FIT_OUTPUTS["model"],
    "coefficients": (
        FeatureData[Differential],
        _COEFFICIENTS.format(own="fold change", scale="the log odds"),
    ),
    "labels": (
        SampleData[RobustLabels],
        "Per sample, its label, the likeliest class, and whether it looks mislabelled. Usable as metadata.",
    ),
}
SURVIVAL_OUTPUTS: Declared = {
    "model": FIT_OUTPUTS["model"],
    "coefficients": (
        FeatureData[Differential],
        _COEFFICIENTS.format(own="hazard ratio", scale="the log hazard"),
    ),
    "risks": (
        SampleData[RobustRisks],
        "Per sample, its record, its held-out log hazard ratio, and whether it went far too long without the "
        "event. Usable as metadata.",
    ),
}
ASSESSMENT_OUTPUT: Declared = {
    "assessment": (
        RobRegCCAssessment,
        "The verdict on whether the model predicts, with its grounds. `report` shows it.",
    ),
}
REPORT_OUTPUT: Declared = {"report": (Visualization, "The findings in sentences, charts and tables.")}
PREDICT_OUTPUT: Declared = {
    "predictions": (
        SampleData[RobustPredictions],
        "The predicted outcome per sample, its interval or each class's probability, and whether the "
        "composition is unlike the training samples. "
        "Empty for a sample with no reads or no covariate. Usable as metadata.",
    ),
}
SIMULATION_OUTPUTS: Declared = {
    "table": (FeatureTable[Frequency], "Simulated abundances: positive, and not whole numbers."),
    "taxonomy": (FeatureData[Taxonomy], "Lineages whose orders are the simulation's groups of features."),
    "metadata": (
        SampleData[RobustSimulation],
        "The outcome, and the truth about each sample. Usable as metadata.",
    ),
}
