"""The pages and the methods paragraph are about the reported model, and the noise that was assumed."""

from dataclasses import replace

import numpy as np
import pytest

from q2_robregcc import RobustLogContrast, RobustLogContrastCV, plots
from q2_robregcc.plots.frame import methods
from q2_robregcc.simulate import simulate_study


@pytest.fixture(scope="module")
def skewed():
    study = simulate_study(200, 30, 0)
    outcome = 25 + study.truth["true_mean"] + np.random.default_rng(0).lognormal(0, 1, 200)
    outcome.iloc[3] -= 14
    return RobustLogContrastCV().fit(study.table, outcome).to_model()


@pytest.fixture(scope="module")
def dense():
    study = simulate_study(200, 60, 0)
    weights = np.random.default_rng(0).normal(0, 0.25, 60)
    outcome = study.truth["outcome"] + np.log(study.table) @ (weights - weights.mean())
    return RobustLogContrastCV(rule="1se").fit(study.table, outcome).to_model()


@pytest.mark.parametrize(("name", "kind"), [("skewed", "sparse"), ("dense", "dense")])
def test_the_first_path_and_curve_mark_the_reported_model(visit, tmp_path, request, name, kind):
    model = request.getfixturevalue(name)
    assert model.final_fit == kind
    plots.write_solution_path(tmp_path, model)
    plots.write_cv_curve(tmp_path / "curve", model)
    opened, selected = visit(tmp_path), model.features.loc[model.features["coefficient"] != 0, "label"]
    listed = opened.page.locator("#reported-active-features li span:first-child")
    assert sorted(listed.all_text_contents()) == sorted(selected)
    for page, chart in ((opened, "reported-path"), (visit(tmp_path / "curve"), "reported-curve")):
        assert page.page.locator("figure").first.get_attribute("data-chart") == chart
        assert f"Reported model: {len(selected)} features" in page.marks(chart, "text").all_text_contents()
    published = opened.text("#step-label")
    opened.page.locator("#reported-step").fill("0")
    assert listed.count() == 0 and opened.text("#step-label") == published


def test_a_skewed_outcomes_page_follows_its_shape(visit, tmp_path, skewed):
    plots.write_residual_plot(tmp_path, skewed)
    opened, unusual = visit(tmp_path), skewed.samples.index[skewed.samples["unusual"]]
    assert opened.column("outliers", 1) == ["sample004"]
    assert len(unusual) > 3 and set(opened.column("unusual", 1)) <= set(unusual)
    assert "Expected under right-skewed noise" in opened.page.locator("#qq-chart svg").text_content()
    low, high = skewed.noise.cutoffs
    assert high > -2 * low and f"+{high:.3g}" in opened.text("#residuals-chart figcaption")


def test_a_model_without_the_stored_path_says_so(visit, tmp_path, model):
    samples = model.samples.drop(columns=["p_value_normal", "expected"])
    old = replace(model, reported=None, noise=None, tables={}, samples=samples)
    plots.write_solution_path(tmp_path, old)
    text = visit(tmp_path).text("main")
    assert "fit it again" in text and "not the reported model" in text
    assert "λ/λmax" not in " ".join(methods.details(old, None))
    with pytest.raises(ValueError, match="no path of the calibrated"):
        plots.reported_path_chart(old)


def test_the_methods_claim_only_the_steps_that_happened(study):
    def told(fitted):
        return " ".join(
            [methods.paragraph(fitted.to_model(), None), *methods.details(fitted.to_model(), None)]
        )

    outcome = study.truth["outcome"]
    plain = RobustLogContrast().fit(study.table, outcome)
    text = told(plain)
    assert f"λ/λmax = {plain.reported_strength_:.3g}" in text and "Rosner" in text and "flagged 4" in text
    assert not any(claim in text for claim in ("Zeros", "excluded", "mean shift", "holding out"))

    counts = study.table.round().assign(rare=np.eye(80)[0])
    published = RobustLogContrastCV(refit="two-stage", pseudocount=0.5).fit(
        counts, outcome, groups=np.arange(80) % 8
    )
    text = told(published)
    for claim in (
        "Zeros were replaced by 0.5",
        "1 feature seen in under 10% of samples",
        "8-fold robust cross-validation",
    ):
        assert claim in text
    assert "Rosner" not in text and "calibrated" not in text
