"""A saved classifier's calls on new samples."""

import numpy as np

from q2_robregcc.families.base import NewSamples
from q2_robregcc.families.classes.loss import probabilities
from q2_robregcc.families.classes.mislabels import margin_p_values
from q2_robregcc.families.classes.reading import LabelReader
from q2_robregcc.records.classes import class_names, class_shares, probability_column
from q2_robregcc.records.model import Model
from q2_robregcc.records.validation import Validation
from q2_robregcc.stats.concordance import ordered_pairs
from q2_robregcc.stats.estimates import Estimate, gain_over, mean_of, share_of
from q2_robregcc.stats.roc import area_under_roc, brier_errors, told_classes
from q2_robregcc.study.metadata.cells import label
from q2_robregcc.study.metadata.spellings import find_label, means_unknown
from q2_robregcc.study.wording import count, listing, quoted


def validate_classes(model: Model, new: NewSamples, notices: list[str]) -> Validation:
    names = class_names(model)
    codes = _read_labels(names, new, notices)
    new, labels = new.subset(codes >= 0), codes[codes >= 0]
    chances, usual, units = probabilities(new.linear), class_shares(model.samples, names), new.units
    baseline = (
        probabilities(new.baseline) if model.covariate_coding.columns else np.tile(usual, (labels.size, 1))
    )
    present, calls = np.unique(labels), (chances / usual).argmax(axis=1)
    told = [code for code in told_classes(len(names)) if code in present] if present.size > 1 else []
    if present.size < len(names):
        lacking = quoted(name for code, name in enumerate(names) if code not in present)
        fate = "The AUC is the mean over the others." if told else "With only one class, there is no AUC."
        notices.append(f"No new sample is of the class {lacking}. {fate}")
    errors, guessed = brier_errors(labels, chances), brier_errors(labels, baseline)
    recalls = [share_of(calls[labels == code] == code, units[labels == code]) for code in range(len(names))]
    kinds = [f"recall: {name}" for name in names] if names[2:] else ["specificity", "sensitivity"]
    measures = {
        "auc": Estimate(*area_under_roc(labels, chances, units, *told)) if told else Estimate(np.nan),
        **dict(zip(kinds, recalls, strict=True)),
        "accuracy": share_of(calls == labels, units),
        "error": mean_of(errors, units),
        "baseline_error": mean_of(guessed, units),
        "gain": gain_over(errors, guessed, units),
    }
    if told and model.covariate_coding.columns:
        measures["baseline_auc"] = Estimate(*area_under_roc(labels, baseline.round(12), units, *told))
    if (order := ordered_pairs(np.eye(len(names))[labels], np.log(chances + 1e-300), units)).pairs:
        measures["pairs_in_order"] = Estimate(*order[:3])
    extreme = margin_p_values(labels, np.log(chances + 1e-300).T, None)
    p_values = np.maximum(extreme, chances[np.arange(labels.size), labels])
    columns = {
        "observed": np.array(names, object)[labels],
        "prediction": np.array(names, object)[calls],
        "outlier": p_values <= model.settings["outlier_level"],
        "p_value": p_values,
        **{probability_column(name): chances[:, code] for code, name in enumerate(names)},
    }
    by_class = [
        {"name": names[code], **area_under_roc(labels, chances, units, code)._asdict()} for code in told
    ]
    return new.validation(measures, columns, by_class=by_class)


def _read_labels(names: list[str], new: NewSamples, notices: list[str]) -> np.ndarray:
    """Each sample's place among the model's classes, or −1."""
    cells, said = LabelReader(next((name for name in names if means_unknown(name)), names[0])).parse(
        new.columns[0], new.ids
    )
    notices += said
    texts = [None if cell is None else label(cell) for cell in cells]
    if lacking := [sample for sample, text in zip(new.ids, texts, strict=True) if text is None]:
        notices.append(f"Left out {count(len(lacking), 'sample')} with no outcome: {listing(lacking)}.")
    places = {text: find_label(text, names) for text in dict.fromkeys(texts) if text is not None}
    if unseen := [text for text, place in places.items() if place is None]:
        problem = f"The model never saw {quoted(unseen)}: its classes are {quoted(names)}."
        advice = "If they are its classes under other names, rename them."
        if len(unseen) == len(places):
            raise ValueError(f"{problem} {advice}")
        notices.append(f"{problem} Left out {count(sum(map(texts.count, unseen)), 'such sample')}. {advice}")
    known = {text: place for text, place in places.items() if place is not None}
    return np.array([known.get(text or "", -1) for text in texts])
