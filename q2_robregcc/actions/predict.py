"""The `predict` action."""

from dataclasses import replace

import biom
import numpy as np
import pandas as pd
import qiime2

from q2_robregcc.model import Model
from q2_robregcc.study import Prediction

from .inputs import announce, check_ids, find_column, from_biom, without_study_warnings


def predict(model: Model, table: biom.Table, metadata: qiime2.Metadata = None) -> Prediction:
    from q2_robregcc.estimators import from_model

    samples = from_biom(table)
    check_ids(samples.sample_ids, "sample")
    covariates = None
    if metadata is not None and (names := model.covariate_coding.columns):
        covariates = pd.DataFrame(
            {name: find_column(metadata, name, "a covariate of the model") for name in names}
        )
    with without_study_warnings():
        prediction = from_model(model).predict_table(samples, covariates=covariates)
    if np.isnan(prediction.values).all():
        raise ValueError(" ".join(["No sample can be predicted.", *prediction.notices]))
    return replace(prediction, notices=announce(prediction.notices))
