"""What the pages ask of a family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.wording import number, ratio
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.validation import Validation

Charts = dict[str, alt.LayerChart]
Column = dict[str, Any]  # of a table


@dataclass(frozen=True)
class Finding:
    """An answer and its grounds. The tone is ``supported``, ``doubtful`` or ``neutral``."""

    headline: str
    sentences: tuple[str, ...]
    tone: str = "neutral"


@dataclass(frozen=True)
class Effects:
    """How a model's coefficients are told to a reader: as what a doubling of the feature does."""

    per_doubling: Callable[[pd.Series], pd.Series]  # from coefficients; it keeps their sign, and zero
    show: Callable[[float], str]  # such an effect, as text
    key: str  # its column in a download
    title: str  # its axis
    meaning: str  # completes “Each number is …”, as in “the change in pH”
    units: str  # of the linear predictor
    higher: str  # what a positive effect goes with, as in “higher pH”
    lower: str
    fold: str  # completes “Fold change, …”, as in “per SD of pH”
    colours: tuple[str, str] = (style.HIGHER, style.LOWER)  # of those two sides
    origin: float = 0.0  # added to an effect in charts and downloads: 1 where it is shown as a ratio
    caution: str = ""  # said wherever the intervals are
    covariate: str = "Effect"  # what a covariate's is called
    headings: tuple[str, str] | None = None  # of the lists of taxa on those sides, if not “With …”

    def per_unit(self, coefficient: float) -> str:
        """A covariate's effect, as text."""
        return (
            ratio(np.exp(coefficient) if coefficient < 700 else np.nan)
            if self.origin
            else number(coefficient)
        )

    @classmethod
    def of_ratios(cls, **words: Any) -> Effects:
        """For coefficients that are logs of odds or hazard ratios."""
        return cls(
            lambda logs: np.expm1(logs * np.log(2)), lambda value: ratio(1 + value), origin=1.0, **words
        )


@dataclass(frozen=True, eq=False)
class Contrast:
    """One set of coefficients, as a model of its own. The suffix tells its chart and table from others'."""

    title: str
    model: Model
    assessment: Assessment | None
    suffix: str = ""


@dataclass(frozen=True, eq=False)
class Groups:
    """The samples by their outcome, for showing raw abundances."""

    names: pd.Series  # each sample's group, in the order in which a heat map shows the samples
    colours: dict[str, str]  # by group, in order
    order: str  # completes “Samples, …”
    compared: str  # completes “the samples …”, for the first and the last group


@dataclass(frozen=True, eq=False)
class Section:
    """A part of the report, drawn by the template ``<name>.html``, with its charts and tables by name."""

    name: str
    title: str
    charts: Charts
    tables: dict[str, list[Column]] = field(default_factory=dict)


@dataclass(frozen=True)
class MethodWords:
    """A family's part of the methods."""

    outcome: str
    sizes: str  # of the classes, or the events and the follow-up
    method: str
    robust: bool
    penalty: str  # a sentence
    details: list[str]  # for the fold


class FamilyPages(ABC):
    """A family's part of the four pages.

    Its ``templates`` folder holds ``facts.html``, ``lead.html`` (the first screen's figure),
    ``samples.html``, ``prediction.html``, ``validation_figures.html``, ``cut_off.html`` if a signature has
    one, and ``path.html`` and ``curve.html`` if the shared ones don't suit. They are found before the shared
    templates, and see ``names``.
    """

    samples_title = "Residuals"
    measure = ("error", "Held-out error")  # the column of an assessment's ``sizes`` to draw, and its title

    loss: ClassVar[str]  # by which the shared tuning chose the penalty
    pipeline: ClassVar[str]  # the action that fits, assesses and reports
    templates: ClassVar[Path]
    names: ClassVar[dict[str, Any]]

    @abstractmethod
    def method(self, model: Model) -> str:
        """The method's name, above the title."""

    @abstractmethod
    def effects(self, model: Model) -> Effects:
        """How the coefficients are told."""

    def contrasts(self, model: Model, assessment: Assessment | None) -> list[Contrast]:
        """The sets of coefficients to show. Most models have one."""
        return [Contrast("", model, assessment)]

    @abstractmethod
    def groups(self, model: Model) -> Groups:
        """The samples by their outcome. Of a contrast's model, the first and the last group are compared."""

    @abstractmethod
    def responses(self, model: Model, scores: list[str]) -> dict[str, str]:
        """Spreadsheet formulas for what ``predict`` gives, by title, from each contrast's score cell."""

    @abstractmethod
    def baseline_name(self, assessment: Assessment) -> str:
        """What the held-out error is compared with."""

    @abstractmethod
    def error_sentence(self, model: Model, assessment: Assessment) -> str:
        """The held-out result beside the baseline's."""

    @abstractmethod
    def outlier_finding(self, model: Model) -> Finding:
        """The answer to “Which samples don't fit?”."""

    @abstractmethod
    def outlier_table(self, model: Model, assessment: Assessment | None) -> list[Column]:
        """The flagged samples."""

    @abstractmethod
    def method_words(self, model: Model) -> MethodWords:
        """What was done, for a paper."""

    @abstractmethod
    def sample_charts(self, model: Model) -> Charts:
        """Those of ``residual-plot``."""

    def path_charts(self, model: Model) -> Charts:
        """Those of ``solution-path``, beside the coefficients along the model's own path."""
        return {}

    def further_paths(self, model: Model) -> dict[str, Model]:
        """Paths to explore besides the model's own, each as a model that has it, by the prefix of its IDs."""
        return {}

    def curve_charts(self, model: Model) -> Charts | None:
        """Those of ``cv-curve``; None for the shared tuning's."""
        return None

    @abstractmethod
    def held_out_charts(self, model: Model, assessment: Assessment) -> Charts:
        """Those of ``lead.html`` and ``prediction.html``."""

    @abstractmethod
    def validation_charts(self, model: Model, validation: Validation) -> Charts:
        """Those of ``validation_figures.html``."""

    def validation_methods(self, model: Model, validation: Validation) -> str:
        """How ``validate`` measured it, for a paper. By default, of a number."""
        return (
            "Accuracy was measured by the mean absolute error, R² and Spearman’s correlation, and "
            "calibration by the mean error and the slope of observed on predicted values."
        )

    def sample_tables(self, model: Model, assessment: Assessment | None) -> dict[str, list[Column]]:
        """The tables of ``samples.html``, by name."""
        return {"outliers": self.outlier_table(model, assessment)}


# By family. The package fills it in, so that the frame imports none of them.
PAGES: dict[str, FamilyPages] = {}
