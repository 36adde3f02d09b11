"""Tables, metadata and lineages as people have them → arrays and notices."""

from .abundances import TableCoding, log_proportions
from .covariates import CovariateCoding
from .filtering import FilteredTable, filter_table
from .prediction import Prediction, predict_from
from .predictor import Predictor
from .reading import Study, read_study
from .subcompositions import POOLED_GROUP
from .tables import Table
from .taxonomy import feature_labels, find_lineages, groups_at_rank, groups_from_labels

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
