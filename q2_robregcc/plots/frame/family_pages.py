"""What the pages ask of a family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import altair as alt
import pandas as pd

from q2_robregcc.records.model import Assessment, Model

Charts = dict[str, alt.LayerChart]
Column = dict[str, Any]  # of a table


@dataclass(frozen=True)
class Finding:
    """An answer and its grounds. The tone is ``supported``, ``doubtful`` or ``neutral``."""

    headline: str
    sentences: tuple[str, ...]
    tone: str = "neutral"
    afterword: str = ""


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
    origin: float = 0.0  # added to an effect in charts and downloads: 1 where it is shown as a ratio
    caution: str = ""  # said wherever the intervals are


@dataclass(frozen=True, eq=False)
class Contrast:
    """One set of coefficients, as a model of its own. The suffix tells its chart and table from others'."""

    title: str
    model: Model
    assessment: Assessment | None
    suffix: str = ""


class FamilyPages(ABC):
    """A family's part of the four pages.

    Its ``templates`` folder holds ``facts.html``, ``balance.html``, ``samples.html``, ``prediction.html``,
    ``path.html`` and ``curve.html``. They are found before the shared templates, and see ``names``.
    """

    samples_title = "Residuals"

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
    def methods_paragraph(self, model: Model, assessment: Assessment | None) -> str:
        """What was done, for a paper."""

    @abstractmethod
    def sample_charts(self, model: Model) -> Charts:
        """Those of ``residual-plot``."""

    @abstractmethod
    def path_charts(self, model: Model) -> Charts:
        """Those of ``solution-path``."""

    @abstractmethod
    def curve_charts(self, model: Model) -> Charts:
        """Those of ``cv-curve``."""

    @abstractmethod
    def report_charts(self, model: Model, assessment: Assessment | None) -> Charts:
        """The family's charts that only the report shows."""

    def further_paths(self, model: Model) -> dict[str, Model]:
        """Paths to explore besides the model's own, each as a model that has it, by the prefix of its IDs."""
        return {}

    def sample_tables(self, model: Model, assessment: Assessment | None) -> dict[str, list[Column]]:
        """The tables of ``samples.html``, by name."""
        return {"outliers": self.outlier_table(model, assessment)}


# By family. The package fills it in, so that the frame imports none of them.
PAGES: dict[str, FamilyPages] = {}
