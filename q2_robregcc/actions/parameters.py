"""Every input and parameter, declared once with its type and its help."""

from functools import reduce
from operator import or_
from typing import Any

import qiime2.plugin
from q2_types import feature_table
from q2_types.feature_data import FeatureData, Taxonomy
from q2_types.feature_table import FeatureTable, Frequency, RelativeFrequency
from qiime2.plugin import (
    Bool,
    Categorical,
    Choices,
    Float,
    Int,
    List,
    Metadata,
    MetadataColumn,
    Numeric,
    Range,
    Str,
)

from q2_robregcc.artifacts.formats import (
    RobRegCCAssessment,
    RobRegCCModel,
    RobRegCCScreening,
)
from q2_robregcc.records.layouts import SHAPES
from q2_robregcc.records.screening import TRANSFORMS
from q2_robregcc.study.prediction.missing import MISSING_CHOICES
from q2_robregcc.study.taxonomy.ranks import RANK_CHOICES

# Name → (QIIME 2 type, help).
Declared = dict[str, tuple[Any, str]]


def _table_type(*newer: str) -> Any:
    """Counts, proportions, and those of the ``newer`` types that this release of the framework has."""
    known = [getattr(feature_table, name) for name in newer if hasattr(feature_table, name)]
    return FeatureTable[reduce(or_, known, Frequency | RelativeFrequency)]


_TABLE = _table_type("Normalized")
_OUTCOMES = _table_type("Normalized", "Unconstrained")
# Newer releases have a type for a number of threads or 'auto'.
_THREADS = getattr(qiime2.plugin, "Threads", None)
_SEED = Int % Range(0, 2**32)

STUDY_INPUTS: Declared = {
    "table": (
        _TABLE,
        "Counts or relative abundances, with no pseudocount and no logs. There is no need to rarefy, unless "
        "the report finds that sequencing depth confounds your study.",
    ),
    "taxonomy": (
        FeatureData[Taxonomy],
        "The features' lineages, which give them readable names and let you fit at a rank. A collapsed "
        "table needs none.",
    ),
}

STUDY: Declared = {
    "metadata": (Metadata, "Sample metadata. The samples that are in both it and the table are used."),
    "outcome": (Str, "The numeric metadata column to explain, such as a marker's concentration, BMI or pH."),
    "covariates": (
        List[Str],
        "Metadata columns to adjust for, numeric or categorical, such as age and sex. They always stay in "
        "the model.",
    ),
    "reference_levels": (
        List[Str],
        "The level that a categorical covariate's other levels are compared with, as column::level. The "
        "default is the first in alphabetical order. Naming a level also marks a column of number codes as "
        "categorical.",
    ),
    "log_outcome": (
        Bool,
        "Model the natural log of the outcome. That suits an amount that varies severalfold, such as a "
        "concentration, but not a pH or a score. Coefficients, residuals and the assessment are then on the "
        "log scale, while `predict` answers in the original units.",
    ),
    "constraint_rank": (
        Str % Choices("phylum", "class", "order", "family", "genus"),
        "Compare features only with their relatives in the same taxon at this rank, so that a bias on a "
        "whole taxon cancels. Features with no such taxon, or alone in theirs, form one further group. By "
        "default any feature can be compared with any other.",
    ),
    "subcompositions": (
        MetadataColumn[Categorical | Numeric],
        "Your own groups of features, instead of a constraint rank: a column of a file with a row per "
        "feature. Features with no group form one further group.",
    ),
    "penalty": (
        Str % Choices("adaptive", "hard-ridge", "elastic-net", "non-robust"),
        "How the paper's procedure keeps the model small and sets outliers aside. 'adaptive' suits most "
        "studies. With the default --p-refit, the choice among it, 'hard-ridge' and 'elastic-net' hardly "
        "changes the result. 'non-robust' trusts every sample, which shows what the outliers would have "
        "done.",
    ),
    "mixing": (
        Float % Range(0, 1, inclusive_start=False, inclusive_end=True),
        "The paper's alpha. Lower values keep features that rise and fall together in the model together. It "
        "changes the reported coefficients only with --p-refit none, and 'non-robust' ignores it.",
    ),
    "refit": (
        Str % Choices("calibrated", "two-stage", "none"),
        "How the final coefficients and outliers are found. 'calibrated' lets held-out error choose the "
        "features and tests each sample at the outlier level. 'two-stage' is the paper's refit, which flags "
        "more samples. 'none' keeps the paper's penalised solution.",
    ),
    "outlier_level": (
        Float % Range(0, 0.5, inclusive_start=False, inclusive_end=True),
        "If no sample is faulty, this is the chance that any is flagged. It never changes the coefficients, "
        "and it acts only with the default --p-refit.",
    ),
    "noise": (
        Str % Choices("auto", "normal"),
        "What the test for outliers assumes. 'auto' allows for an outcome that has a long tail by nature. "
        "'normal' finds smaller faults, but flags such a tail too. It never changes the coefficients, and it "
        "acts only with the default --p-refit.",
    ),
    "pseudocount": (
        Float % Range(0, None, inclusive_start=False),
        "What replaces a zero, in the table's units, as in the paper (0.5). Predictions then move with "
        "sequencing depth. By default the model instead adds one small share to every share: about half a "
        "read at the median depth.",
    ),
    "min_prevalence": (
        Float % Range(0, 1, inclusive_end=True),
        "Leave out the features that are seen in fewer than this share of the samples. At 0.1 or less, the "
        "limit is lowered for a small class, so that its markers stay.",
    ),
    "subject": (
        Str,
        "The metadata column that says which person, animal or plot a sample is from. Give it whenever "
        "subjects were sampled more than once: their samples then stay together, and the model is not "
        "rewarded for recognising them.",
    ),
    "rank": (
        Str % Choices(*RANK_CHOICES),
        "Sum the features within each taxon at this rank first, so that rare ones count too and the model "
        "can predict other sequencing runs. Features with no name there stay under their nearest named "
        "ancestor. 'several' offers the taxa of all ranks together. 'auto' lets held-out error choose among "
        "all these and the features. By default the features are used as they are.",
    ),
    "keep_table": (
        Bool,
        "Keep every row of the table. By default, rows that copy a metadata column are left out, as are "
        "those that count other rows' reads again, such as MetaPhlAn's higher ranks or HUMAnN's strata.",
    ),
}

STRENGTH: Declared = {
    "strength": (
        Float % Range(0, 1, inclusive_start=False, inclusive_end=True),
        "How strongly the model is kept small. At 1 it holds no feature, and lower values let more in. It "
        "picks one of the models that `solution-path` shows. By default the data choose it. With --p-refit "
        "two-stage it only sets which samples the last step starts from.",
    ),
}

CROSS_VALIDATION: Declared = {
    "max_features": (
        Int % Range(2, None),
        "Fit a signature: a model of at most this many taxa. An assessment chooses them anew in every fold, "
        "so use this rather than filtering the table to the best taxa and fitting again.",
    ),
    "cluster": (
        Str,
        "The metadata column of a larger unit that subjects share, such as a cage, household or plot. Each "
        "is held out whole, and the tests allow for both levels. The outcome may differ within it.",
    ),
    "period": (
        Str,
        "For a crossover: the metadata column of the periods. Each period gets a level of its own and, with "
        "--p-baseline, its own baseline. --p-subject stays the person.",
    ),
    "by": (
        Str,
        "A metadata column of groups, such as sex or site. Each taxon's effect is also given within each "
        "group, with a test of whether the groups differ. The column is adjusted for as a covariate too.",
    ),
    "load": (
        Str,
        "The metadata column with each sample's total microbial load, from qPCR, cell counts or a spike-in. "
        "Give the amounts in any unit, not their logs. Each taxon on its own is then tested on its absolute "
        "abundance, while the prediction still uses only the shares.",
    ),
    "ignore_columns": (
        List[Str],
        "The other metadata columns are searched for cages, batches and the like. Name here those to skip, "
        "such as a community type that was worked out from the table.",
    ),
    "within": (
        Bool,
        "Compare only samples of the same subject, as for a tumour and its own healthy tissue, or people "
        "followed over time. Taxa that merely differ between subjects are then not named. It needs "
        "--p-subject.",
    ),
    "cohort": (
        Str,
        "The metadata column of studies, centres or runs. Samples are compared within each, and the "
        "assessment leaves out each in turn, to show how the model does in a new one.",
    ),
    "baseline": (
        Str,
        "For a trial: the visit that is each subject's starting point, as column::level, such as "
        "timepoint::pre. Every later sample is measured by its change from there, and each later visit gets "
        "its own comparison. It needs --p-subject.",
    ),
    "shape": (
        Str % Choices(*SHAPES),
        "'linear' gives each taxon one effect. 'curves' gives each taxon a curve over its share of the "
        "sample, so it can matter only when present, or above some share. That often predicts better, but "
        "depends on sequencing depth and on which other taxa the table holds.",
    ),
    "folds": (
        Int % Range(2, None),
        "How many parts the samples are split into to choose the penalty, which sets how many features the "
        "model uses. With fewer than ten subjects, each is a part of its own by default.",
    ),
    "rule": (
        Str % Choices("min", "1se"),
        "'min' takes the model with the lowest held-out error. '1se' takes the smallest model that is within "
        "one standard error of that. With --p-refit two-stage it only sets which samples the last step "
        "starts from.",
    ),
    "random_state": (
        _SEED,
        "The seed of the published procedure's folds, and of an assessment's shuffles and resamples. The "
        "calibrated refit is not random: to see how stable its model is, use `assess`.",
    ),
    "n_jobs": (
        Int % Range(1, None) if _THREADS is None else _THREADS,
        f"How many processor cores to use{'' if _THREADS is None else ', or auto for all'}. It does not "
        "change the answer.",
    ),
}

NUMERIC_ONLY = ("log_outcome", "penalty", "mixing", "refit", "noise")
_FOR_CLASSES = {
    "outcome": "The metadata column with each sample's class, such as a diagnosis or a body site.",
    "reference_levels": "The class that the others are compared with, as column::level, such as "
    "diagnosis::healthy; likewise for a categorical covariate. The default is the first in alphabetical "
    "order. Naming a level also marks a column of number codes as categorical.",
    "outlier_level": "If every label is correct, this is the chance that any is flagged.",
    "folds": "How many parts the samples are split into to choose the penalty and to judge the labels. With "
    "fewer than ten subjects, each is a part of its own by default.",
    "rule": "'min' takes the model with the lowest held-out error. '1se' takes the smallest model that is "
    "within one standard error of that.",
    "random_state": "The seed of the folds, and of an assessment's shuffles and resamples.",
}
CLASS_STUDY: Declared = {
    name: (kind, _FOR_CLASSES.get(name, text))
    for name, (kind, text) in (STUDY | CROSS_VALIDATION).items()
    if name not in NUMERIC_ONLY
}

TIMES: Declared = {
    "time": (
        Str,
        "The metadata column with the time from the sample to the event or, if there was none, to the end of "
        "follow-up. A number in any unit, not a date.",
    ),
    "event": (Str, "The column that says whether the event happened: 0/1, yes/no, TRUE/FALSE or dead/alive."),
    "event_value": (
        Str,
        "The value that marks the event. Give it if the column has other codes, such as 1 and 2 or several "
        "causes. All other values then mean no event, or a competing one.",
    ),
}
_FOR_SURVIVAL = {
    "reference_levels": STUDY["reference_levels"][1],
    "outlier_level": "If every record is correct, this is the chance that any is flagged.",
    "folds": _FOR_CLASSES["folds"].replace("labels", "records"),
}
SURVIVAL_STUDY: Declared = TIMES | {
    name: (kind, _FOR_SURVIVAL.get(name, text))
    for name, (kind, text) in CLASS_STUDY.items()
    if name != "outcome"
}

ANY_OUTCOME: Declared = {
    **TIMES,
    "outcome": (
        Str,
        "The metadata column to explain: a measurement, or each sample's class. For survival, give "
        "--p-time and --p-event instead.",
    ),
    "outcome_type": (
        Str % Choices("auto", "numeric", "classes"),
        "'auto' takes words as classes and numbers as measurements. Give 'classes' for number codes.",
    ),
}

ASSESSMENT: Declared = {
    "permutations": (
        Int % Range(0, None),
        "The most shuffles of the outcome to test against; the smallest possible p-value is 1 / (this + 1). "
        "The test stops early once chance is a plain explanation. 0 skips it.",
    ),
    "resamples": (
        Int % Range(0, None),
        "How many resamples of the study to refit, to see which findings are stable. 0 skips them.",
    ),
    "outer_folds": (Int % Range(2, None), "How many parts the samples are split into to measure prediction."),
}

SCREEN_INPUTS: Declared = {
    **STUDY_INPUTS,
    "outcomes": (
        _OUTCOMES,
        "The outcomes as a feature table, such as metabolites. A zero is a measurement: for outcomes with "
        "missing values, use the metadata.",
    ),
}
SCREEN: Declared = {
    "metadata": (Metadata, "Sample metadata, for outcome columns, covariates and subjects."),
    "outcome_columns": (
        List[Str],
        "The metadata columns to explain, instead of a table of outcomes. With neither, every numeric column "
        "that is not a covariate or the subject.",
    ),
    "transform": (
        Str % Choices(*TRANSFORMS),
        "The scale on which the outcomes are modelled. 'auto' picks for each from its values alone: 'none' "
        "if some are negative (unless most are tied), 'rank' if over a tenth are tied at the lowest value, "
        "and otherwise 'log' if that makes it more symmetric.",
    ),
    **{
        name: declaration
        for name, declaration in STUDY.items()
        if name not in ("metadata", "outcome", "log_outcome", "penalty", "mixing", "refit")
    },
    "outer_folds": ASSESSMENT["outer_folds"],
    "permutations": (
        Int % Range(19, None),
        "The most shuffles of one outcome to test against; the smallest possible p-value is 1 / (this + 1).",
    ),
    "random_state": (_SEED, "The seed of the folds and the shuffles."),
    "n_jobs": CROSS_VALIDATION["n_jobs"],
    "within": CROSS_VALIDATION["within"],
}
SCREENING: Declared = {
    "screening": (
        RobRegCCScreening,
        "Each outcome's verdict, held-out error, q-value, taxa and outliers. `screen-report` shows it.",
    ),
}

SIMULATION: Declared = {
    "samples": (Int % Range(10, None), "How many samples."),
    "features": (Int % Range(23, None), "How many features. Seven of them explain the outcome."),
    "outliers": (Int % Range(0, None), "How many samples get a shifted outcome."),
    "shift": (
        Float % Range(0, None),
        "How far the outliers are shifted, in standard deviations of the noise.",
    ),
    "leveraged": (
        Bool,
        "Give half of the outliers an extreme composition too, which makes them harder to find.",
    ),
    "random_state": (_SEED, "The seed. The same seed gives the same study."),
    "classes": (
        Int % Range(2, None),
        "Make the outcome so many classes instead of a number. The outliers are then mislabelled, and the "
        "shift is the distance between the classes.",
    ),
    "survival": (
        Bool,
        "Make the outcome a time and an event. The outliers are then samples at high risk whose event was "
        "never entered, and the shift is four times the SD of the log hazard.",
    ),
}

MODEL_INPUT: Declared = {
    "model": (RobRegCCModel, "A model from `regress`, `classify`, `survival` or one of the fits.")
}

PREDICT_INPUTS: Declared = {
    **MODEL_INPUT,
    "table": (
        _TABLE,
        "The new samples. Unless the model was fitted at a rank, their feature IDs must be made in the same "
        "way as the training table's.",
    ),
    "taxonomy": (
        FeatureData[Taxonomy],
        "The new table's lineages, for a model fitted at a rank. Use the same database as in training. For a "
        "model of features, they check that the IDs mean the same taxa as in training.",
    ),
}
PREDICT: Declared = {
    "metadata": (Metadata, "The new samples' covariates, subjects and baselines, if the model uses any."),
    "missing_features": (
        Str % Choices(*MISSING_CHOICES),
        "What to do about features of the model that the table lacks. 'auto' counts them as absent, but "
        "stops if that is implausible and moves the predictions far. 'absent' goes on regardless. 'typical' "
        "gives them their usual abundance in the training samples.",
    ),
    "same_ids": (
        Bool,
        "Go on although IDs such as ASV1 seem to have been numbered anew. Give it only if you know that each "
        "ID means the same sequence as in the training table.",
    ),
    "level": (
        Float % Range(0, 1, inclusive_start=False),
        "For a numeric outcome, the chance that a sample's true value lies between 'lower' and 'upper'.",
    ),
}

CASE: Declared = {
    "case": (
        Str,
        "Of two classes, the one that the page speaks of: its sensitivity, its fold changes. No stored "
        "number depends on it. By default it is not a reference that was named, or else it is the one that "
        "reads less like a control.",
    ),
}
_CALLS = CASE | {
    "cut_off": (
        Float % Range(0, 1, inclusive_start=False),
        "The probability of the case from which a sample is called one. By default, the case's share of the "
        "training study.",
    ),
}

VALIDATE_INPUTS: Declared = PREDICT_INPUTS | {
    "assessment": (
        RobRegCCAssessment,
        "Of the model's own study, so that the page can say if it was confounded.",
    )
}
VALIDATE: Declared = _CALLS | {
    "metadata": (Metadata, "The new samples' outcomes, and their covariates if the model has any."),
    "outcome": (Str, "The column with the outcome, if its name is not the model's."),
    "subject": (
        Str,
        "The column of subjects. The intervals allow for repeated samples, and subjects that the model was "
        "fitted on are left out.",
    ),
    "missing_features": PREDICT["missing_features"],
    "same_ids": PREDICT["same_ids"],
    **{
        name: (Str, f"As for `survival`, if it is not the model's own {name.replace('_', ' ')}.")
        for name in TIMES
    },
}

REPORT_INPUTS: Declared = {
    **MODEL_INPUT,
    "assessment": (RobRegCCAssessment, "From `assess` on the same study; adds whether to believe the model."),
}
SHOWN: Declared = {
    "show_columns": (
        List[Str],
        "Further metadata columns to colour the samples by, such as a plate. The report then holds each "
        "sample's value. Otherwise it holds only the columns that the analysis used.",
    ),
}
REPORT: Declared = (
    _CALLS | SHOWN | {"metadata": (Metadata, "Sample metadata, to show what the outliers have in common.")}
)
