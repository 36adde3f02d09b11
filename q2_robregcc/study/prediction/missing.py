"""Features of a model that a new table lacks: truly absent, or there under another ID?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from q2_robregcc.notices import ROUTINE, WARNING, Notice
from q2_robregcc.study.prediction.predictor import Predictor
from q2_robregcc.study.table.abundances import Typical, dense_columns, prevalence, zero_replacement
from q2_robregcc.study.table.tables import Matrix
from q2_robregcc.study.wording import EXAMPLES, count, listing, quoted

AUTO, ABSENT, TYPICAL = MISSING_CHOICES = ("auto", "absent", "typical")

# In standard deviations of the training predictions. A feature that half of the training samples lack
# moves them by less than its own spread.
_FAR = 1.0
_SLIGHT = 0.1  # likewise, for a table that was filtered: its user can give the whole one
_PLAUSIBLE = 0.01  # the chance that all the new samples lack a feature
_COMMON = 0.75  # a prevalence
_FEWEST_WITH_NEWCOMER = 5
_ROUNDS = 5  # What is filled in raises a sample's total, and so what its zeros stand for.

_GO_ON = (
    "To go on regardless, use --p-missing-features absent if the samples truly lack them, or "
    "--p-missing-features typical to give them their usual abundance in training (missing_features=)."
)
_ONLY_KNOWN = (
    "The model knows every ID in the table, and a small table often lists only the features that its samples "
    "have. If so, use --p-missing-features absent (missing_features=). If the others were filtered out, give "
    "the whole table. If they are few, --p-missing-features typical gives them their usual abundance."
)


@dataclass(frozen=True, eq=False)
class NewTable:
    """New samples with the model's columns.

    missing
        The columns that were not in the table, and hold zeros.
    has_strangers
        Whether the table had other features, which the missing ones may have become.
    hint
        For an error: what may have gone wrong.
    source
        Each column's place in the table, or −1. None if the features were neither moved nor dropped.
    """

    matrix: Matrix
    feature_ids: Sequence[str]
    missing: np.ndarray
    has_strangers: bool = False
    hint: str = ""
    of_taxa: bool = False
    source: np.ndarray | None = None

    @property
    def lacks(self) -> str:
        return "By its taxonomy, the table is missing" if self.of_taxa else "The table is missing"

    @property
    def advice(self) -> str:
        """For an error that the user may overrule: the likeliest remedy first."""
        return f"{self.hint} {_GO_ON}" if self.has_strangers or self.of_taxa else _ONLY_KNOWN

    def count(self, number: int) -> str:
        return count(number, "taxon", "taxa") if self.of_taxa else count(number, "feature")


def check_missing(new: NewTable, predictor: Predictor, choice: str) -> None:
    """Stop if so much is missing that no prediction could mean anything."""
    weights, typical = predictor.weights, predictor.table_coding.typical
    if new.missing.all():
        raise _error(new, weights, f"all of the model's {'taxa' if new.of_taxa else 'features'}", new.hint)
    if choice != AUTO or not new.missing.any():
        return
    if weights[new.missing].sum() > 0.5 * weights.sum():
        raise _error(new, weights, f"{_share(new, weights):.0%} of the model's weight", new.advice)
    if typical is not None and new.of_taxa:
        abundance = np.exp(typical.logs)
        if (share := abundance[new.missing[list(typical.columns)]].sum() / abundance.sum()) > 0.5:
            raise _error(
                new, weights, f"taxa with {share:.0%} of a typical training sample's reads", new.advice
            )


def predict_despite_missing(
    new: NewTable, predictor: Predictor, covariates: np.ndarray, choice: str, fitted: np.ndarray | None
) -> tuple[Matrix, np.ndarray, list[Notice]]:
    """The table as it was used, its linear predictors, and notices.

    ``fitted`` are the training samples' linear predictors. Without them a move is far if it exceeds 1.
    """
    values = predictor.linear(new.matrix, covariates)
    typical = predictor.table_coding.typical
    in_totals = np.zeros(new.missing.size, bool)  # Missing features that act through the totals alone.
    if typical is not None and predictor.table_coding.smoothed:
        in_totals[list(typical.columns)] = True
        in_totals &= new.missing & (predictor.weights == 0)
    unseen = np.flatnonzero((prevalence(new.matrix) == 0) & (predictor.weights > 0) | in_totals)
    lacking = new.missing[unseen]
    as_absent = _notices(new, predictor, "unseen (zero)")
    if not unseen.size:
        return new.matrix, values, as_absent
    spread = 1.0 if fitted is None else _spread(fitted)

    if typical is None:
        if choice != ABSENT and lacking.any():
            remedy = (
                "The model holds no typical abundances by which to judge or replace them, so fit it again. "
                "If the samples truly lack them, use --p-missing-features absent (missing_features=)."
            )
            raise _error(new, predictor.weights, f"{new.count(lacking.sum())} that the model uses", remedy)
        return new.matrix, values, as_absent

    imputed = _typical_values(new.matrix, predictor, typical, unseen)
    if choice == TYPICAL and lacking.any():
        matrix = _filled(new.matrix, unseen[lacking], imputed[:, lacking])
        return matrix, predictor.linear(matrix, covariates), _notices(new, predictor, TYPICAL)
    odd = _implausibly_absent(new, typical, unseen)
    indirect = in_totals[unseen]
    dropped = odd & indirect
    if choice == AUTO and dropped.any():
        whole = predictor.linear(_filled(new.matrix, unseen[dropped], imputed[:, dropped]), covariates)
        changes = np.nan_to_num(whole - values) / spread
        _check_move(new, predictor, unseen[dropped], np.abs(changes.mean(axis=0)).max())
        if not (new.has_strangers or new.of_taxa):
            _check_move(new, predictor, unseen[dropped], np.abs(changes).mean(axis=0).max(), _SLIGHT)
    unseen, lacking, odd = (each[~indirect] for each in (unseen, lacking, odd))
    if not unseen.size:
        return new.matrix, values, as_absent
    moves = predictor.moves(new.matrix, _filled(new.matrix, unseen, imputed[:, ~indirect]), unseen) / spread
    if choice == AUTO:
        doubted = odd & (lacking | _has_newcomers(new.matrix, typical))
        _check_move(new, predictor, unseen[doubted], _largest(moves[doubted]))
    # Any other row of zeros is a measurement.
    if (move := _largest(moves[odd & ~lacking])) > _FAR:
        names = listing(_by_weight(new, predictor.weights, unseen[odd & ~lacking]), EXAMPLES)
        as_absent.append(
            Notice(
                "features-absent",
                f"No new sample has {names}, though most in training did. That moves the predictions by "
                f"{move:.1f} standard deviations of those in training. Check for those reads under another "
                "ID.",
            )
        )
    return new.matrix, values, as_absent


def _check_move(
    new: NewTable, predictor: Predictor, columns: np.ndarray, move: float, limit: float = _FAR
) -> None:
    if move > limit:
        names = quoted(_by_weight(new, predictor.weights, columns), EXAMPLES)
        raise ValueError(
            f"{new.lacks} {new.count(columns.size)} that the model relies on: {names}. Counted as absent, "
            f"that would move the predictions by {move:.1f} standard deviations of those in training. "
            f"{new.advice}"
        )


def _spread(fitted: np.ndarray) -> float:
    low, high = np.quantile(fitted, [0.16, 0.84])
    return max(float(high - low) / 2, 1e-300)


def _largest(moves: np.ndarray) -> float:
    """Together or alone: two that cancel on average still take their signal with them."""
    return float(max(np.abs(moves.sum(axis=0)).max(), np.abs(moves).max(initial=0)))


def _typical_values(
    matrix: Matrix, predictor: Predictor, typical: Typical, columns: np.ndarray
) -> np.ndarray:
    """Samples × columns: each at its usual ratio to the geometric mean of the model's other features."""
    usual = np.zeros(matrix.shape[1])
    usual[list(typical.columns)] = typical.logs
    others = np.setdiff1d(typical.columns, columns)
    values = dense_columns(matrix, slice(None), others)
    coding = predictor.table_coding
    own = zeros = zero_replacement(matrix, coding)[0][:, None]
    for _ in range(_ROUNDS if coding.smoothed else 1):
        logs = np.log(values + (coding.smoothed or values == 0) * zeros)
        level = (logs - usual[others]).sum(axis=1) / max(others.size, 1)
        imputed = np.maximum(np.exp(level[:, None] + usual[columns]) - coding.smoothed * zeros, 0)
        zeros = own + coding.offset * imputed.sum(axis=1, keepdims=True)
    return imputed


def _implausibly_absent(new: NewTable, typical: Typical, columns: np.ndarray) -> np.ndarray:
    share = np.zeros(new.missing.size)
    share[list(typical.columns)] = typical.prevalence
    # QIIME 2 drops a feature that no sample has, so a small table lacks many.
    unlikely = (1 - share[columns]) ** new.matrix.shape[0] < _PLAUSIBLE
    return unlikely & (new.has_strangers | (share[columns] > _COMMON))


def _has_newcomers(matrix: Matrix, typical: Typical) -> bool:
    """Whether most samples have a feature that was too rare to model, as when two runs' tables are merged."""
    seen = np.delete(prevalence(matrix), typical.columns)
    return bool(seen.max(initial=0) >= max(_COMMON * matrix.shape[0], _FEWEST_WITH_NEWCOMER))


def _filled(matrix: Matrix, columns: np.ndarray, values: np.ndarray) -> Matrix:
    rows, places = np.indices(values.shape).reshape(2, -1)
    added = sparse.csr_matrix((values.ravel(), (rows, columns[places])), matrix.shape)
    return sparse.csr_matrix(matrix) + added


def _share(new: NewTable, weights: np.ndarray) -> float:
    return float(weights[new.missing].sum() / max(weights.sum(), 1e-300))


def _by_weight(new: NewTable, weights: np.ndarray, columns: np.ndarray) -> list[str]:
    return [new.feature_ids[j] for j in columns[np.argsort(-weights[columns], kind="stable")]]


def _error(new: NewTable, weights: np.ndarray, amount: str, remedy: str) -> ValueError:
    used = np.flatnonzero(new.missing & (weights > 0))
    names = _by_weight(new, weights, used if used.size else np.flatnonzero(new.missing))
    return ValueError(f"{new.lacks} {amount}: {quoted(names, EXAMPLES)}. {remedy}".rstrip())


def _notices(new: NewTable, predictor: Predictor, treatment: str) -> list[Notice]:
    if not new.missing.any():
        return []
    weights = predictor.weights
    names = [new.feature_ids[j] for j in np.flatnonzero(new.missing)]
    used = _by_weight(new, weights, np.flatnonzero(new.missing & (weights > 0)))
    caveat = (
        "Prediction intervals and class probabilities don't allow for that loss, so they are too confident."
        if treatment == TYPICAL
        else "Predictions, and any intervals, hold only if the samples truly lack them."
    )
    effect = (
        f"They carry {_share(new, weights):.0%} of the model's weight: {listing(used)}. {caveat}"
        if used
        else "None is selected."
    )
    if predictor.table_coding.smoothed and treatment != TYPICAL:
        effect += " Every feature counts in a sample's total, so give the table unfiltered."
    notice = (
        f"{new.lacks} {new.count(len(names))} of the training table, treated as {treatment}: "
        f"{listing(names, 10)}. {effect}"
    )
    return [Notice("features-missing", notice, ROUTINE if new.of_taxa and not used else WARNING)]
