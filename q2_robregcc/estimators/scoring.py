"""scikit-learn's scorers, for models with covariates."""

from copy import copy
from dataclasses import dataclass
from functools import partial, update_wrapper
from typing import Any

from sklearn.metrics import get_scorer
from sklearn.utils.metadata_routing import MetadataRequest


@dataclass(frozen=True)
class CovariateScorer:
    """A scorer that hands the routed ``covariates`` to the estimator's predictions.

    scikit-learn's own scorers predict from X alone, whatever is routed.

    Parameters
    ----------
    scoring : str or callable
        A scorer or its name, such as "roc_auc".
    """

    scoring: Any

    def __call__(self, estimator: Any, X: Any, y: Any, covariates: Any = None) -> float:
        bound = copy(estimator)
        for name in ("predict", "predict_proba"):
            if method := getattr(estimator, name, None):
                setattr(bound, name, update_wrapper(partial(method, covariates=covariates), method))
        return get_scorer(self.scoring)(bound, X, y)

    def get_metadata_routing(self) -> MetadataRequest:
        """Ask for the covariates."""
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="covariates", alias=True)
        return request
