"""The `predict` action."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional

from dataclasses import replace

import pandas as pd
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format

from q2_robregcc.records.model import Model
from q2_robregcc.study import Prediction
from q2_robregcc.study.wording import explained_by

from .inputs import check_ids, find_column, from_biom, read_taxonomy
from .notices import announce


def predict(
    model: Model,
    table: BIOMV210Format,
    metadata: qiime2.Metadata = None,
    taxonomy: TSVTaxonomyFormat = None,
    missing_features: str = "auto",
    level: float = 0.9,
) -> Prediction:
    from q2_robregcc.estimators import from_model

    samples = from_biom(table)
    check_ids(samples.sample_ids, "sample")
    covariates = None
    notices: list[str] = []
    if metadata is not None and (names := model.covariate_coding.columns):
        covariates = pd.DataFrame(
            {name: find_column(metadata, name, "a covariate of the model", notices) for name in names}
        )
    with explained_by(notices):
        prediction = from_model(model).predict_table(
            samples, covariates, read_taxonomy(taxonomy), missing_features, level
        )
    notices += prediction.notices
    if pd.isna(prediction.values).all():
        raise ValueError(" ".join(["No sample can be predicted.", *notices]))
    return replace(prediction, notices=announce(notices, notices))
