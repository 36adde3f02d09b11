"""scikit-learn's scorers, for models with covariates or baselines."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import get_scorer
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import MetadataRequest


@dataclass(frozen=True)
class CovariateScorer:
    """A scorer that hands the routed ``covariates``, ``baseline`` and the like to the predictions.

    scikit-learn's own scorers predict from X alone, whatever is routed. A sample with no prediction, such as
    a baseline, is left out of the score.

    Parameters
    ----------
    scoring : str or callable
        A scorer or its name, such as "roc_auc".
    """

    scoring: Any

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        covariates: Any = None,
        groups: Any = None,
        baseline: Any = None,
        *,
        by: Any = None,
        periods: Any = None,
    ) -> float:
        """The score of the samples that have a prediction."""
        if by is not None or periods is not None:
            covariates = estimator._with_levels(covariates, by, periods)
        given = {} if covariates is None else {"covariates": covariates}
        if baseline is not None:
            given |= {"groups": groups, "baseline": baseline}
        rows = np.flatnonzero(pd.notna(estimator.predict(X, **given)))

        def answering(method: Callable) -> Callable:
            # Baselines are needed to predict the other samples, so those are picked afterwards.
            return wraps(method)(lambda *_, **__: _rows_of(method(X, **given), rows))

        bound = copy(estimator)
        for name in ("predict", "predict_proba"):
            if hasattr(estimator, name):
                setattr(bound, name, answering(getattr(estimator, name)))
        return get_scorer(self.scoring)(bound, _safe_indexing(X, rows), _rows_of(y, rows))

    def get_metadata_routing(self) -> MetadataRequest:
        """A request for everything that a prediction needs."""
        request = MetadataRequest(owner=type(self).__name__)
        for name in ("covariates", "groups", "baseline", "by", "periods"):
            request.score.add_request(param=name, alias=True)
        return request


def _rows_of(values: Any, rows: np.ndarray) -> Any:
    """Those rows, with labels in their own type again, which a None among the others had hidden."""
    part = _safe_indexing(values, rows)
    if isinstance(part, np.ndarray) and part.dtype == object:
        return np.array(part.tolist())
    return part.infer_objects() if isinstance(part, pd.Series) else part
