"""Tables, metadata and lineages as people have them → arrays and notices."""

import sys

from q2_robregcc.study.filtering import FilteredTable, filter_table
from q2_robregcc.study.metadata.covariates import CovariateCoding
from q2_robregcc.study.prediction.applying import Prediction, predict_from
from q2_robregcc.study.prediction.predictor import Predictor
from q2_robregcc.study.reading import read_study
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.abundances import TableCoding, log_proportions
from q2_robregcc.study.table.tables import Table
from q2_robregcc.study.taxonomy.features import (
    feature_labels,
    find_lineages,
    groups_at_rank,
    groups_from_labels,
)
from q2_robregcc.study.taxonomy.subcompositions import POOLED_GROUP

__all__ = [
    "POOLED_GROUP",
    "CovariateCoding",
    "FilteredTable",
    "Prediction",
    "Predictor",
    "Study",
    "Table",
    "TableCoding",
    "feature_labels",
    "filter_table",
    "find_lineages",
    "groups_at_rank",
    "groups_from_labels",
    "log_proportions",
    "predict_from",
    "read_study",
]


# Where the released pickles look for the codings and for a restored estimator's subcompositions.
for _moved in ("table.abundances", "metadata.covariates", "taxonomy.subcompositions"):
    sys.modules[f"{__name__}.{_moved.partition('.')[2]}"] = sys.modules[f"{__name__}.{_moved}"]
