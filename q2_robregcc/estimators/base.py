"""What the estimators of every family share."""

import warnings
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import check_is_fitted

from q2_robregcc.evaluation.advice import design_notices, vetted
from q2_robregcc.evaluation.confounding import metadata_columns
from q2_robregcc.evaluation.novelty import (
    unfamiliar,
    with_centroids,
    with_training_marks,
    with_unfamiliar_notice,
)
from q2_robregcc.evaluation.ranks import choose_rank
from q2_robregcc.evaluation.taxa.answers import all_answers
from q2_robregcc.evaluation.taxa.confounded import with_confounded_taxa
from q2_robregcc.evaluation.taxa.model import SingleTaxa
from q2_robregcc.evaluation.taxa.recording import with_single_taxa
from q2_robregcc.evaluation.units import with_found_units
from q2_robregcc.families.base import Family, read_request
from q2_robregcc.families.recording import in_table_order
from q2_robregcc.records.layouts import CURVES, has_curves, stored_curves
from q2_robregcc.records.model import Model
from q2_robregcc.runtime import one_blas_thread, warn
from q2_robregcc.study.metadata.alignment import SampleData, one_column
from q2_robregcc.study.prediction.applying import Prediction, predict_from
from q2_robregcc.study.prediction.predictor import Predictor
from q2_robregcc.study.prediction.renumbering import check_renumbering
from q2_robregcc.study.request import Request
from q2_robregcc.study.table.tables import Matrix, Table, index_ids, position_ids, read_table
from q2_robregcc.study.taxonomy.ranks import AUTO
from q2_robregcc.study.taxonomy.subcompositions import POOLED_GROUP, StoredLabels

Self = TypeVar("Self", bound="LogContrastEstimator")


# For the docstrings of the estimators, which list the fields of the classes below.
SHARED_PARAMETERS = """
    outlier_level : float
        The chance of flagging any sample in a study that has no wrong one.
    reference_levels : dict or None
        The reference level of each categorical covariate that should not have the default one.
    rank : {"phylum", "class", "order", "family", "genus", "species", "several", "auto"} or None
        Sum the features within each taxon first. "several" offers the taxa of all ranks together, and
        "auto" lets held-out error choose among these and the features. By default, the features.
    taxonomy : Series, dict, DataFrame, sequence or None
        A lineage per feature, by ID or in the order of X's columns. By default X's column names, if they
        are lineages.
    pseudocount : float or None
        What replaces a zero, in the table's units, as in the paper. By default the model instead adds one
        small share to every share, about half a read at the median depth, which holds at other depths.
    min_prevalence : float
        Features seen in a smaller share of the samples are left out. With classes and a share of at most
        0.1, half as many samples as the smallest class has are enough, if they are three or more.
    subcompositions : sequence or None
        A label per column of X: coefficients sum to zero within each label, and a label of None leaves
        that feature unconstrained. By default, one zero sum over all.
    keep_table : bool
        Keep the columns of X that repeat the outcome or a covariate, or count other columns' reads again.
    verbose : bool
        Show a progress bar for long work."""
TUNED_PARAMETERS = """
    folds : int
        How many parts the samples are split into to choose the penalty. With fewer than ten subjects, the
        default gives way to one each.
    rule : {"min", "1se"}
        The λ with the least held-out loss, or the largest within one standard error of that.
    max_features : int or None
        Fit a signature: a model of at most so many features, whose coefficients sum to zero.
    within : bool
        Compare only the samples of one subject (``groups``): each has a level of its own.
    shape : {"linear", "curves"}
        A log-contrast, or a sum of one curve per taxon over its share of the sample.
    random_state : int, RandomState or None
        Seeds the folds. For a number, only the published procedure's (R-CV) are random.
    n_jobs : int
        How many cores to use, or -1 for all. The result is the same for any number."""
LIKELIHOOD_PARAMETERS = """
    mixing : float in (0, 1] or None
        The share of the penalty that selects; the rest is a ridge. By default cross-validation chooses
        between a dense and a sparse model.
    robust : bool
        If False, every sample counts in full and none is flagged."""
TABLE_ATTRIBUTES = """
    rank_, taxa_
        The rank that was fitted, and its taxa's IDs as `qiime taxa collapse` writes them. Attributes such
        as ``coef_`` then have an entry per taxon. Both are None for a fit on the features, which has an
        entry per column of X.
    comparisons_
        Each feature on its own, as a DataFrame with a row per feature and question. Report the rows that
        are ``named``.
    marginal_effects_, marginal_pvalues_, marginal_qvalues_
        Its overall effects, shaped as ``coef_pvalues_``. An effect is the natural-log fold change of the
        feature, relative to the typical one: per SD of a number, or in a class against the reference.
    curves_
        Under ``shape="curves"``, a DataFrame per taxon in the model, by ID: its ``effect`` at each ``share``.
        A share of 0 is absence; between the others the curve is straight in log share, and beyond them flat.
        With classes, an effect is on the log odds against the reference. ``coef_`` is then each curve's SD
        over the training samples, with the sign of its trend. None for a log-contrast."""


@dataclass(kw_only=True, eq=False, repr=False)
class LogContrastEstimator(BaseEstimator):
    """The parameters that every family has. A subclass names its family, and its models' kinds of tuning."""

    _family: ClassVar[Family]
    _tunings: ClassVar[tuple[str, ...]]
    # Under scikit-learn's metadata routing, a fit that went without these would be of another study.
    __metadata_request__fit = dict.fromkeys(
        ("covariates", "groups", "cohorts", "baseline", "clusters", "periods", "by", "visits", "load"), True
    )
    __metadata_request__score = dict.fromkeys(("covariates", "groups", "baseline", "periods", "by"), True)
    __metadata_request__predict = dict.fromkeys(("covariates", "groups", "baseline"), True)

    outlier_level: float = 0.05
    reference_levels: Mapping[str, Any] | None = None
    rank: str | None = None
    taxonomy: Any = None
    pseudocount: float | None = None
    min_prevalence: float = 0.1
    subcompositions: Any = None
    keep_table: bool = False
    verbose: bool = False

    def fit(
        self: Self,
        X: Any,
        y: Any,
        covariates: Any = None,
        groups: Any = None,
        cohorts: Any = None,
        baseline: Any = None,
        *,
        clusters: Any = None,
        periods: Any = None,
        by: Any = None,
        visits: Any = None,
        load: Any = None,
    ) -> Self:
        """Fit the model, and find the samples that don't fit it.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame of shape (samples, features)
            Counts or proportions.
        y : array or Series of shape (samples,)
            The outcome. A sample without one is left out.
        covariates : array or DataFrame, optional
            Columns to adjust for, numeric or categorical.
        groups : array or Series, optional
            Each sample's subject. A subject's samples share a fold.
        cohorts : array or Series, optional
            Each sample's study, centre or run. Each has a level of its own.
        baseline : array or Series of bool, optional
            True for the samples that are their subject's starting point. They are not fitted, and every other
            sample is measured by its change from its subject's.
        clusters : array or Series, optional
            A larger unit that subjects share, such as a cage or a household. A cluster shares a fold.
        periods : array or Series, optional
            The period of a crossover. Each has its own baseline and its own level. It becomes the model's
            last covariate, so ``predict`` takes it among its ``covariates``.
        by : array or Series, optional
            Groups, such as the sexes. Each taxon's effect is given within each, with a test that they differ.
            It becomes a covariate, ahead of any period.
        visits : array or Series, optional
            With ``baseline``, each sample's visit. Each taxon's effect is given at each of them.
        load : array or Series, optional
            Each sample's total load, such as cells per gram. Each taxon on its own is then tested on its
            absolute abundance. A sample without one is left out.

        Returns
        -------
        self
        """
        family, parameters = self._family, self._parameters()
        settings = family.settings.read(parameters)
        request = Request(X, y, covariates, groups, cohorts, baseline, clusters, periods, by, visits, load)
        metadata = X.searched if isinstance(X, Table) else None
        study = with_found_units(read_request(family, request, settings), settings, metadata)
        others = metadata_columns(metadata, study)
        if np.asarray(y).ndim == 2 and not isinstance(y, pd.DataFrame):
            warnings.warn(
                "A column-vector y was passed when a 1d array was expected.",
                DataConversionWarning,
                stacklevel=2,
            )
        ranked = choose_rank(study, settings)
        with one_blas_thread():
            fit = family.fit(ranked, settings)
            model = family.record(ranked, fit, settings.stored(parameters))
            taxa = SingleTaxa.of(ranked, fit.design.columns, fit.outliers)
            answers = all_answers(taxa)
            model = with_centroids(with_single_taxa(model, taxa, answers), ranked)
            model = with_confounded_taxa(model, family, taxa, answers, fit, others)
        notices = (*model.notices, *design_notices(family, study, None, others))
        model = replace(model, notices=vetted(notices, family, settings, request, study, others))
        self._adopt(
            in_table_order(model, study),
            np.sort(study.rows),
            len(study.all_sample_ids),
            study.has_feature_ids,
        )
        if ranked.rank is not None:
            self._describe_input(study.feature_ids, study.has_feature_ids)
            self._lineages = pd.Series(study.lineages, study.feature_ids)
        warn(model.notices)
        return self

    def predict(
        self,
        X: Any,
        covariates: Any = None,
        taxonomy: Any = None,
        missing_features: str = "auto",
        groups: Any = None,
        baseline: Any = None,
    ) -> np.ndarray:
        """Predict the outcome of new samples.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame of shape (samples, features)
            Features are matched by ID if both tables have IDs, and otherwise by position.
        covariates : array or DataFrame, optional
            Needed if the fit had any.
        taxonomy : Series, dict, DataFrame or sequence, optional
            For a model fitted at a rank: the lineages of X's features, which may then have any IDs. By
            default the estimator's own ``taxonomy``, or else X's column names. For a model of features, it is
            only used to check that X's IDs mean the same taxa as in training.
        missing_features : {"auto", "absent", "typical"}
            For features of the model that X lacks. "auto" counts them as absent, but stops if that is
            implausible and moves the predictions far. "typical" gives them their usual abundance.
        groups, baseline : array or Series, optional
            For a model of change, as for ``fit``. The baselines themselves get no prediction.

        Returns
        -------
        ndarray of shape (samples,)
        """
        prediction = self.predict_table(X, covariates, taxonomy, missing_features, None, groups, baseline)
        warn(prediction.notices)
        return prediction.values

    def predict_table(
        self,
        X: Any,
        covariates: Any = None,
        taxonomy: Any = None,
        missing_features: str = "auto",
        level: float | None = None,
        groups: Any = None,
        baseline: Any = None,
    ) -> Prediction:
        """As ``predict``, with the sample IDs, the notices, and a mark for ``unfamiliar`` compositions.

        Parameters
        ----------
        X, covariates, taxonomy, missing_features, groups, baseline
            As for ``predict``.
        level : float, optional
            For a numeric outcome, add ``lower`` and ``upper``: the range that holds it with this chance.

        Returns
        -------
        Prediction
            Its ``values``, ``sample_ids``, further ``columns`` such as each class's probability, and
            ``notices``.
        """
        if level is not None and not (isinstance(level, Real) and 0 < level < 1):
            raise ValueError(f"level must be between 0 and 1, such as 0.9 for 90%, not {level!r}.")
        linear = self._linear(X, covariates, taxonomy, missing_features, groups, baseline)
        return self._told(linear, level)

    @property
    def curves_(self) -> dict[str, pd.DataFrame] | None:
        """Each taxon's curve, by its ID; None for a log-contrast."""
        if not has_curves(model := self.to_model()):
            return None
        table = model.tables[CURVES]
        knots, rows = table.drop(columns="feature"), table.groupby("feature", sort=False).indices
        return {name: knots.iloc[own].reset_index(drop=True) for name, own in rows.items()}

    def to_model(self) -> Model:
        """The whole result, as tables by ID: the features, the samples and the path.

        Returns
        -------
        q2_robregcc.model.Model
        """
        check_is_fitted(self)
        return self._model

    def with_same_ids(self: Self) -> Self:
        """A copy that takes a new table's feature IDs on trust, even if they seem to be numbered anew.

        Returns
        -------
        estimator
        """
        trusting = copy(self)
        trusting._model = replace(self.to_model(), co_occurrence=None)
        return trusting

    @classmethod
    def _restore(cls: type[Self], model: Model) -> Self:
        ids = tuple(model.features.index)
        named = ids != position_ids(len(ids))
        labels: Any = None
        if model.constraint is not None:
            # A feature that was filtered out has no stored group, and must not come back unconstrained.
            pairs = zip(model.features["group"], model.features["modelled"], strict=True)
            labels = [group or (None if used else POOLED_GROUP) for group, used in pairs]
            if model.rank is not None:  # The order of the taxa is no table's.
                labels = dict(zip(ids, labels, strict=True))
            elif named:
                labels = StoredLabels(labels, ids)
        known = cls._get_param_names()
        estimator = cls(subcompositions=labels, **{k: v for k, v in model.settings.items() if k in known})
        estimator._adopt(model, np.arange(len(model.samples)), len(model.samples), named)
        return estimator

    @classmethod
    def _our_class(cls) -> Any:
        """A user's subclass may add parameters of its own, and fix some of ours."""
        return next(kind for kind in cls.__mro__ if "_tunings" in vars(kind))

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._our_class()._get_param_names()}

    def _linear(
        self,
        X: Any,
        covariates: Any,
        taxonomy: Any,
        missing_features: str,
        groups: Any,
        baseline: Any,
        features: bool = True,
    ) -> Prediction:
        """Without ``features``, the part of the intercept and the covariates alone."""
        model, names = self.to_model(), getattr(self, "feature_names_in_", None)
        predictor, tables = self._predictor(), []
        if (baseline is None) == (model.sampling.baseline is not None):
            raise ValueError(
                "The model is of change from a baseline, so it needs the new subjects' baselines too: give "
                "groups= and baseline=, as for the fit."
                if baseline is None
                else "The model was fitted without baseline=, so it cannot use one."
            )
        if model.co_occurrence is not None:
            check_renumbering(read_table(X), model.co_occurrence)
        if not features:
            predictor = replace(predictor, coefficients=0 * predictor.coefficients)

        def describe(table: Matrix) -> dict[str, np.ndarray]:
            tables.append(table)
            return {"unfamiliar": unfamiliar(model, table)}

        if model.rank is not None:
            names, taxonomy = model.features.index, self._own_taxonomy(X) if taxonomy is None else taxonomy
        linear = predict_from(
            X,
            covariates,
            predictor,
            model.covariate_coding,
            None if names is None else tuple(names),
            taxonomy=taxonomy,
            missing_features=missing_features,
            fitted=np.array(model.training.fitted) if model.training.fitted else None,
            lineages=model.features["lineage"].tolist(),
            auto_rank=model.settings["rank"] == AUTO,
            covariate_ranges=model.covariate_ranges,
            describe=describe,
            visits=None if baseline is None else (groups, baseline, _periods(model, covariates)),
        )
        return with_training_marks(self._family, model, with_unfamiliar_notice(linear), tables[0])

    def _with_levels(self, covariates: Any, by: Any, periods: Any) -> Any:
        """The covariates with the groups and the periods, which the fit made its last."""
        added = [each for each in (by, periods) if each is not None]
        if not added:
            return covariates
        names = self.to_model().covariate_coding.columns
        frame = pd.DataFrame(covariates)
        if covariates is not None and not isinstance(covariates, pd.Series | pd.DataFrame):
            frame = frame.set_axis(list(names[: frame.shape[1]]), axis=1)
            added = list(map(np.asarray, added))
        return frame.assign(**dict(zip(names[::-1], added[::-1], strict=False)))

    def _told(self, linear: Prediction, level: float | None) -> Prediction:
        """The linear predictors as what the user is told."""
        return self._family.predict(self._model, linear, level)

    def _outcome_columns(self, y: Any) -> SampleData:
        return one_column(y, "outcome")

    def _own_taxonomy(self, X: Any) -> Any:
        """One that was given by position describes the training table's order, which X need not have."""
        given = self.taxonomy
        indexed = isinstance(given, pd.Series | pd.DataFrame) and index_ids(given.index) is not None
        trained = getattr(self, "_lineages", None)
        if not isinstance(X, pd.DataFrame | Table):  # Its columns are the training table's.
            return None if trained is None else trained.tolist()
        return given if given is None or indexed or isinstance(given, Mapping) else trained

    def _predictor(self) -> Predictor:
        """From the fitted attributes, which scikit-learn's users may set. Here, one linear predictor."""
        coefficients, covariates = (np.asarray(each, float) for each in (self.coef_, self.covariate_coef_))
        curves = stored_curves(self._model, True)
        return Predictor(self._model.table_coding, coefficients, covariates, self.intercept_, curves)

    def _adopt_coefficients(self, model: Model) -> None:
        self.coef_: Any = model.features["coefficient"].to_numpy(copy=True)
        self.covariate_coef_: Any = np.array(list(model.covariate_coefficients.values()))
        self.intercept_: Any = model.intercept

    def _adopt(self, model: Model, rows: np.ndarray, total: int, named: bool) -> None:
        """Set the fitted attributes. ``rows`` places the model's samples among the ``total`` given."""
        self._model = model
        self._adopt_coefficients(model)
        self.outliers_ = by_row(model, "outlier", rows, total, False)
        self.outlier_pvalues_ = by_row(model, "p_value", rows, total)
        row_of = dict(zip(model.samples.index, rows.tolist(), strict=True))
        pairs = zip(rows.tolist(), model.samples.get("possible_swap", ()), strict=False)
        self.possible_swaps_ = [(row, row_of[other]) for row, other in pairs if other and row < row_of[other]]
        self._adopt_tests(tests_of(model, [""])[0])
        self.comparisons_ = model.comparisons
        self.converged_ = model.converged
        self.notices_ = model.notices
        self.rank_ = model.rank
        self.taxa_ = None if model.rank is None else model.features.index.to_numpy(object)
        self._describe_input(model.features.index, named)

    def _adopt_tests(self, tests: np.ndarray) -> None:
        """From ``tests_of``, with or without its first axis."""
        self.coef_interval_ = tests[..., :2]
        self.coef_pvalues_, self.coef_qvalues_ = tests[..., 2], tests[..., 3]
        self.marginal_effects_ = tests[..., 4]
        self.marginal_pvalues_, self.marginal_qvalues_ = tests[..., 5], tests[..., 6]

    def _describe_input(self, feature_ids: Any, named: bool) -> None:
        self.n_features_in_ = len(feature_ids)
        if named:
            self.feature_names_in_ = np.array(feature_ids, object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _more_tags(self) -> dict[str, Any]:  # scikit-learn before 1.6
        return {"requires_positive_X": True, "poor_score": True}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.sparse = True
        return tags


@dataclass(kw_only=True, eq=False, repr=False)
class TunedEstimator(LogContrastEstimator):
    """The further parameters of an estimator that tunes itself by cross-validation."""

    folds: int = 10
    rule: str = "min"
    max_features: int | None = None
    within: bool = False
    shape: str = "linear"
    random_state: Any = 0
    n_jobs: int | None = 1


@dataclass(kw_only=True, eq=False, repr=False)
class LikelihoodEstimator(TunedEstimator):
    """What the classifier and the Cox model share: both weigh the samples in a penalised likelihood."""

    mixing: float | None = None
    robust: bool = True

    def _adopt(self, model: Model, rows: np.ndarray, total: int, named: bool) -> None:
        super()._adopt(model, rows, total, named)
        self.sample_weights_ = by_row(model, "weight", rows, total, 0.0)
        self.mixing_ = model.tuned and model.tuned.mixing
        self.strength_ = model.reported_strength


def by_row(model: Model, column: str, rows: np.ndarray, total: int, blank: Any = np.nan) -> np.ndarray:
    """A column of the model's samples, with an entry for every row that the fit was given."""
    values = np.full(total, blank)
    values[rows] = model.samples[column].to_numpy()
    return values


def tests_of(model: Model, endings: list[str]) -> np.ndarray:
    """Contrasts × features × the columns of both tests. NaN where the model has no such column."""
    names = (
        "lower",
        "upper",
        "p_value",
        "q_value",
        "marginal_effect",
        "marginal_p_value",
        "marginal_q_value",
    )
    lacking = np.full(len(model.features), np.nan)
    columns = [
        [np.asarray(model.features.get(name + ending, lacking)) for name in names] for ending in endings
    ]
    return np.array(columns, float).transpose(0, 2, 1)


def _periods(model: Model, covariates: Any) -> Any:
    """New samples' periods, for the model of a crossover: the covariate of that name, or else the last."""
    if model.sampling.period is None or covariates is None:
        return None
    frame = pd.DataFrame(covariates)
    return frame.get(model.sampling.period, frame.iloc[:, -1])
