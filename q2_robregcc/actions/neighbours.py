"""q2-sample-classifier's plots, of our predictions. They take only that plugin's own types."""

from typing import Any

import pandas as pd
import qiime2

from q2_robregcc.records.layouts import probability_column
from q2_robregcc.study.metadata.alignment import sample_data
from q2_robregcc.study.metadata.cells import find_label, means_unknown, readings
from q2_robregcc.study.metadata.columns import read_labels, read_numbers
from q2_robregcc.study.wording import left_out

from .notices import announce

_PREFIX = probability_column("")


# No annotations: 2022.11 refuses them on a pipeline, whose inputs are artifacts rather than views.
def confusion_matrix(ctx, predictions, truth):  # type: ignore[no-untyped-def]
    frame = predictions.view(pd.DataFrame).rename(columns={"predicted": "prediction"})
    classes = [name.removeprefix(_PREFIX) for name in frame if name.startswith(_PREFIX)]
    if not classes:
        raise ValueError("These predictions are numbers, not classes. Use `scatterplot`.")

    def known(text: str | None) -> str | None:
        if text is not None and (place := find_label(text, classes)) is not None:
            return classes[place]
        return None if text is None or means_unknown(text) else text

    column = sample_data(truth.to_series().reindex(frame.index), "truth").columns[0]
    frame, observed = _both(frame, [known(text) for text in read_labels(column)[0]], truth.name)
    # That plugin would read such labels back as numbers or as missing, and then match none.
    mangled = any(readings(name) or name in ("None", "True", "False") for name in classes)
    before = f"{truth.name} " if mangled else ""
    chances = pd.DataFrame({before + name: frame[_PREFIX + name] for name in sorted(classes)})
    # Its ROC curves need every class on both sides.
    curves = set(observed) == set(classes)
    return ctx.get_action("sample_classifier", "confusion_matrix")(
        predictions=ctx.make_artifact("SampleData[ClassifierPredictions]", before + frame["prediction"]),
        truth=qiime2.CategoricalMetadataColumn(before + observed),
        probabilities=ctx.make_artifact("SampleData[Probabilities]", chances) if curves else None,
    )[0]


def scatterplot(ctx, predictions, truth):  # type: ignore[no-untyped-def]
    frame = predictions.view(pd.DataFrame)
    if frame["prediction"].dtype.kind != "f":
        raise ValueError("These predictions are classes, not numbers. Use `confusion-matrix`.")
    column = sample_data(truth.to_series().reindex(frame.index), "truth").columns[0]
    values, notices = read_numbers(column, frame.index.tolist())
    announce(notices)
    frame, observed = _both(frame, values, truth.name)
    return ctx.get_action("sample_classifier", "scatterplot")(
        predictions=ctx.make_artifact("SampleData[RegressorPredictions]", frame["prediction"]),
        truth=qiime2.NumericMetadataColumn(observed),
    )[0]


def _both(frame: pd.DataFrame, values: Any, name: str) -> tuple[pd.DataFrame, pd.Series]:
    """The samples that have a prediction and a true value."""
    observed = pd.Series(values, frame.index, name=name)
    usable = observed.notna() & frame["prediction"].notna()
    if not usable.any():
        raise ValueError(f"No sample has both a prediction and a value for {name!r}. Check the sample IDs.")
    if lacking := frame.index[~usable].tolist():
        announce([left_out(lacking, f"with no prediction or {name!r}")])
    return frame[usable], observed[usable]
