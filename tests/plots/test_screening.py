"""The report on a screening, in Chromium."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import plots, screen
from q2_robregcc.records.screening import TableUse

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

ODD = '=1+1 </script><img src=x> "a"'


@pytest.fixture(scope="module")
def screening(study):
    outcomes = study.truth[["outcome"]].assign(noise=np.random.default_rng(0).standard_normal(80), flat=1.0)
    outcomes[ODD] = -study.truth["outcome"].where(np.arange(80) < 70)
    return screen(study.table, outcomes)


def test_outcomes_are_listed_mapped_and_chosen(checked_charts, visit, tmp_path, screening):
    plots.write_screen_report(tmp_path, screening)
    opened = visit(tmp_path, width=800)
    assert opened.text("#outcomes-answer .headline") == "The microbiome predicts 2 of 3 outcomes."
    assert opened.column("outcomes", 2) == ["predicts", "predicts", "no-evidence", "unusable"]
    effects = screening.effects[screening.effects["outcome"].isin(["outcome", ODD])]
    effects = effects[(effects["coefficient"] != 0) | (effects["q_value"] <= 0.1)]
    passing = effects.loc[effects["q_value"] <= 0.1, "feature"]
    assert opened.marks("heat-map", "rect").count() == effects["feature"].isin(passing).sum() > 0
    assert opened.marks("gains", "symbol").count() == 3
    assert set(opened.column("samples", 1)[:4]) == {f"sample0{number}" for number in range(1, 5)}
    for name, samples in ((ODD, 70), ("noise", 80)):
        opened.page.get_by_role("button", name=name, exact=True).click()
        opened.settle()
        assert opened.text("#chosen-name") == name and opened.marks("held-out", "symbol").count() == samples
    assert b"\"'=1+1" in opened.download("#outcomes-table [data-download]")
    assert opened.page.evaluate("document.documentElement.scrollWidth") <= 800


def test_nothing_usable(visit, tmp_path, study):
    plots.write_screen_report(tmp_path, screen(study.table, np.ones((80, 2))))
    assert visit(tmp_path).text("#outcomes-answer .headline") == "No outcome could be screened."


def test_five_thousand_outcomes(visit, tmp_path, screening):
    names = [f"metabolite {number}" for number in range(5000)]

    def repeated(frame):
        own = frame[frame["outcome"] == "outcome"]
        return pd.concat([own] * 5000, ignore_index=True).assign(outcome=np.repeat(names, len(own)))

    large = replace(
        screening,
        outcomes=screening.outcomes.loc[["outcome"] * 5000].set_axis(names),
        effects=repeated(screening.effects),
        flags=repeated(screening.flags),
        observed=screening.observed[["outcome"] * 5000].set_axis(names, axis=1),
        predictions=screening.predictions[["outcome"] * 5000].set_axis(names, axis=1),
    )
    plots.write_screen_report(tmp_path, large)
    assert (tmp_path / "index.html").stat().st_size < 6_000_000
    opened = visit(tmp_path)
    assert opened.page.locator("*").count() < 3000
    opened.page.locator("#outcomes-table input").fill("METABOLITE 4999")
    opened.page.get_by_role("button", name="metabolite 4999").click()
    opened.settle()
    assert (
        opened.text("#chosen-name") == "metabolite 4999" and opened.marks("held-out", "symbol").count() == 80
    )


def page_text(folder, screening):
    plots.write_screen_report(folder, screening)
    return " ".join((folder / "index.html").read_text(encoding="utf-8").split())


def planted():
    """Counts with no zero, and an outcome that all but equals the log-ratio of the first two."""
    random = np.random.default_rng(0)
    counts = np.ceil(random.lognormal(6, 1, (100, 12)))
    return counts, np.log(counts[:, :1] / counts[:, 1:2]) + 0.5 * random.standard_normal((100, 1))


def test_a_strong_link_behind_a_detection_limit_is_not_called_weak(tmp_path):
    counts, outcome = planted()
    result = screen(counts, np.exp(np.maximum(outcome, np.quantile(outcome, 0.85))))
    assert result.outcomes["verdict"].tolist() == ["no-evidence"]
    text = page_text(tmp_path, result)
    assert "weak" not in text and "In 1 of those, most values are tied" in text
    assert "1 is associated with the microbiome" in text and result.summary().endswith(": associated 1.")


def test_the_report_says_what_was_done_to_the_table(tmp_path):
    counts, outcome = planted()
    counts[:70, 11], counts[:5, 10] = 0, 0
    groups = ["a"] * 4 + ["b"] * 5 + [None, "b", "c"]
    text = page_text(
        tmp_path, screen(counts, outcome, subcompositions=groups, min_prevalence=0.5, pseudocount=0.25)
    )
    for expected in (
        "<li>subcompositions</li>",
        "relative to the other features of its subcomposition (or, if it is unconstrained",
        "We excluded features seen in under 50% of samples. Zeros were replaced by 0.25.",
        "sum to zero within each of 2 subcompositions; 1 feature had no constraint.",
        "At a false discovery rate of 10% across outcomes",
    ):
        assert expected in text


def test_the_report_claims_no_step_that_was_not_taken(tmp_path):
    result = screen(*planted(), pseudocount=0.25)
    text = page_text(tmp_path, result)
    assert "constrained to sum to zero." in text and "relative to the other features." in text
    assert not any(words in text for words in ("Zeros were", "were left out", "subcomposition"))
    unrecorded = page_text(tmp_path, replace(result, table_use=TableUse()))
    assert "sum to zero" not in unrecorded and "if any were given" in unrecorded


def test_outcomes_with_other_samples_give_a_range_of_added_shares(tmp_path):
    counts, outcome = planted()
    counts[:3, 5] = 2, 6, 0
    outcomes = np.c_[outcome, outcome]
    outcomes[0, 1] = np.nan
    result = screen(counts, outcomes)
    low, high = result.table_use.offsets
    assert low == pytest.approx(2 / counts[0].sum(), rel=1e-5)
    assert f"added {low:.3g} to {high:.3g} to all" in page_text(tmp_path, result)
