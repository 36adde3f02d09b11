import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from q2_robregcc.study.filtering import filter_table
from q2_robregcc.study.prediction.applying import predict_from
from q2_robregcc.study.prediction.predictor import Predictor
from q2_robregcc.study.table.tables import Table
from tests.reading import read_numeric_study as read_study

# They don't sum to zero, so a sample's total matters too.
UNBALANCED = np.array([2, -1, -0.5, 0.25] + [0] * 8)
BALANCED = np.array([2, -1, -0.5, -0.5] + [0] * 8)


def trained(table, outcome, covariates=None, coefficients=UNBALANCED, pseudocount=None):
    """A predicting function, and what the training design says it should give."""
    study = read_study(table, outcome, covariates)
    design = filter_table(study, pseudocount=pseudocount)
    slopes = np.arange(1.0, study.covariates.shape[1] + 1)
    fitted = 3 + design.log_proportions @ coefficients + study.covariates @ slopes

    def predict(new, covariates=None):
        predictor = Predictor(design.coding, np.asarray(coefficients, float), slopes, 3.0)
        ids = study.feature_ids if study.has_feature_ids else None
        return predict_from(new, covariates, predictor, study.covariate_coding, ids, fitted=fitted)

    return predict, fitted


def closed(frame, total=1):
    return frame.div(frame.sum(axis=1), axis=0) * total


def as_table(frame):
    return Table(sparse.csr_matrix(frame.to_numpy()), frame.index, frame.columns)


@pytest.mark.parametrize("container", [lambda frame: frame, as_table])
@pytest.mark.parametrize("units", [lambda frame: frame, closed])
def test_order_extra_features_and_company_do_not_matter(counts, outcome, container, units):
    predict, expected = trained(units(counts), outcome)
    new = units(counts.assign(novel=5000)).iloc[::-1, ::-1]
    result = predict(container(new))
    assert_allclose(result.values, expected[::-1])
    assert result.sample_ids == tuple(new.index)
    assert "novel" in result.notices[0]
    assert_allclose([predict(container(new[i : i + 1])).values[0] for i in range(40)], expected[::-1])


@pytest.mark.parametrize("container", [lambda frame: frame, as_table])
def test_missing_features_are_unseen(counts, outcome, container):
    predict, _ = trained(counts, outcome)
    result = predict(container(counts.drop(columns=["F1", "F9"])))
    assert_allclose(result.values, predict(counts.assign(F1=0, F9=0)).values)
    assert "27% of the model's weight: F1." in result.notices[0]
    with pytest.raises(ValueError, match="missing 53% of the model's weight: 'F0'"):
        predict(container(counts.drop(columns="F0")))


def test_foreign_tables_are_refused_even_by_an_empty_model(counts, outcome):
    predict, _ = trained(counts, outcome, coefficients=np.zeros(12))
    assert_array_equal(predict(counts).values, 3)
    with pytest.raises(ValueError, match="transposed"):
        predict(counts.T)
    with pytest.raises(ValueError, match="upper and lower case"):
        predict(counts.rename(columns=str.lower))


def test_arrays_go_by_position(counts, outcome):
    predict, expected = trained(counts.to_numpy(), outcome.to_numpy())
    assert_allclose(predict(counts).values, expected)
    assert_allclose(predict(counts.set_axis(range(12), axis=1).iloc[:, ::-1]).values, expected)
    with pytest.raises(ValueError, match=r"X has 11 features, but .* is expecting 12"):
        predict(counts.to_numpy()[:, 1:])


@pytest.mark.parametrize(("units", "pseudocount"), [(closed, None), (closed, 1e-4), (np.positive, None)])
def test_a_model_takes_any_units_sample_by_sample(counts, outcome, units, pseudocount):
    predict, expected = trained(units(counts), outcome, pseudocount=pseudocount)
    mixed = closed(counts)
    mixed[:10], mixed[10:20] = counts[:10], closed(counts, 100)[10:20]
    result = predict(mixed)
    assert_allclose(result.values, expected)
    assert not result.notices
    counts.loc["S03"] = [2.0] + [0.0] * 11
    assert "1 very shallow sample: S03" in predict(counts).notices[0]


@pytest.mark.parametrize("total", [1, 100, 1e6])
@pytest.mark.parametrize("factor", [1, 1.1])
def test_a_pseudocount_in_reads_takes_proportions_only_where_that_is_exact(counts, outcome, total, factor):
    predict, expected = trained(counts * factor, outcome, coefficients=BALANCED, pseudocount=0.5)
    exact = (counts.iloc[:, :4] > 0).all(axis=1).to_numpy()
    assert_allclose(predict(closed(counts, total)[exact]).values, expected[exact])
    with pytest.raises(ValueError, match=f"is in reads.* {(~exact).sum()} samples"):
        predict(closed(counts, total))


def test_empty_shallow_and_very_deep_samples_are_named(counts, outcome):
    predict, expected = trained(counts, outcome, pseudocount=0.5)
    counts.iloc[:2] = 0
    counts.iloc[1, 0] = 2
    counts.iloc[2] *= 1000
    result = predict(counts)
    assert_array_equal(np.isnan(result.values), np.arange(40) == 0)
    assert_allclose(result.values[3:], expected[3:])
    for sample, word in (("S00", "no reads"), ("S01", "shallow"), ("S02", "20 times")):
        assert any(sample in notice and word in notice for notice in result.notices)


def test_covariates_align_by_id_and_name(counts, outcome, covariates):
    predict, expected = trained(counts, outcome, covariates)
    new = covariates.assign(other="x").iloc[:0:-1, ::-1].astype(object)
    new.loc["S01", "age"], new.loc["S02", "diet"] = "NA", "KETO"
    result = predict(counts, new)
    assert np.isnan(result.values[:2]).all()
    assert_allclose(result.values[2:], expected[2:])
    assert "No prediction for 1 sample with no row in the metadata: S00." in result.notices
    assert "No prediction for 1 sample with no value for 'age': S01." in result.notices
    assert_allclose(predict(counts[5:6], covariates).values, expected[5:6])


def test_number_codes_match_however_the_new_file_was_typed(counts, outcome):
    site = ["01", "02", "lab", "field", "home"] * 8
    predict, expected = trained(counts, outcome, site)
    assert_allclose(predict(counts[:2], [1.0, 2.0]).values, expected[:2])


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda frame: frame.replace("keto", "paleo"), "never saw in 10 samples \\('paleo' in S02"),
        (lambda frame: frame.rename(columns={"age": "ages"}), "needs the covariate 'age'.*Nearest: 'ages'"),
        (lambda frame: frame["age"].to_numpy(), "2 covariates"),
        (lambda frame: None, "--m-metadata-file"),
    ],
)
def test_bad_covariates(counts, outcome, covariates, spoil, reason):
    predict, _ = trained(counts, outcome, covariates)
    with pytest.raises(ValueError, match=reason):
        predict(counts, spoil(covariates))


@pytest.mark.parametrize(
    ("factor", "said"), [(30, "weigh more"), (1 / 30, "weigh less"), (10, ""), (0.1, "")]
)
def test_another_depth_is_pointed_out_either_way(counts, outcome, factor, said):
    counts = counts * 100
    predict, _ = trained(counts, outcome, pseudocount=50)
    notices = predict(np.ceil(closed(counts, factor * counts.sum(axis=1).median()))).notices
    assert [said in notice for notice in notices] == [True] * bool(said)


def test_a_sample_without_its_zeros_is_first_told_to_count_them_absent(counts, outcome):
    predict, _ = trained(counts, outcome)
    sample = counts[counts["F0"] == 0][:1]
    sample = sample.loc[:, sample.sum() > 0]
    with pytest.raises(ValueError, match=r"knows every ID[^-]*--p-missing-features absent") as error:
        predict(sample)
    assert "Make it as" not in str(error.value)
    with pytest.raises(ValueError, match=r"never saw\. Make it as"):
        predict(sample.assign(novel=9))
