"""Tables, metadata and lineages as people have them → arrays and notices."""

from .abundances import TableCoding, log_proportions
from .covariates import CovariateCoding
from .design import Design, build_design
from .prediction import Prediction, predict_from
from .reading import Study, read_study
from .subcompositions import POOLED_GROUP
from .tables import Table
from .taxonomy import feature_labels, find_lineages, groups_at_rank, groups_from_labels

__all__ = [
    "POOLED_GROUP",
    "CovariateCoding",
    "Design",
    "Prediction",
    "Study",
    "Table",
    "TableCoding",
    "build_design",
    "feature_labels",
    "find_lineages",
    "groups_at_rank",
    "groups_from_labels",
    "log_proportions",
    "predict_from",
    "read_study",
]
