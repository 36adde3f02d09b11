"""What the pages ask of a family."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.wording import method_name, number, ratio
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.validation import Validation

Charts = dict[str, alt.LayerChart]
Column = dict[str, Any]  # of a table
Tables = dict[str, list[Column]]


@dataclass(frozen=True)
class Finding:
    """An answer and its grounds. The tone is ``supported``, ``doubtful`` or ``neutral``.

    An answer about samples has ``accounts``: by ID, what is wrong with each, the worst first.
    """

    headline: str
    sentences: tuple[str, ...]
    tone: str = "neutral"
    accounts: dict[str, str] = field(default_factory=dict)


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
        if not self.origin:
            return number(coefficient)
        return ratio(np.exp(coefficient) if coefficient < 700 else np.nan)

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

    names: pd.Series  # each sample's group
    colours: dict[str, str]  # by group, in order
    compared: str  # completes “the samples …”, for the first and the last group

    @classmethod
    def of_places(cls, places: pd.Series, titles: tuple[str, str, str], compared: str) -> Groups:
        """From each sample's place among three ``titles``, the lowest first. An empty group is left out."""
        colours = (style.LOWER, style.GREY, style.HIGHER)
        kept = {titles[place]: colours[place] for place in sorted(places.unique())}
        return cls(places.map(dict(enumerate(titles))), kept, compared)


@dataclass(frozen=True, eq=False)
class Section:
    """A part of the report, drawn by the template ``<name>.html``, with its charts and tables by name."""

    name: str
    title: str
    charts: Charts
    tables: Tables = field(default_factory=dict)


@dataclass(frozen=True)
class MethodWords:
    """A family's part of the methods."""

    outcome: str
    sizes: str  # of the classes, or the events and the follow-up
    kind: str  # completes “log-contrast …”
    penalty: str  # a sentence
    details: list[str]  # for the fold


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilyPages:
    """A family's part of the pages.

    Its ``templates`` folder holds ``facts.html``, ``lead.html`` (the first screen's figure),
    ``samples.html``, ``prediction.html``, ``validation_figures.html``, ``cut_off.html`` if a signature has
    one, and ``path.html`` and ``curve.html`` if the shared ones don't suit. They are found before the shared
    templates, and see ``names``.
    """

    templates: Path
    names: dict[str, Any]

    kind: str  # completes “Log-contrast …”, above the title
    pipeline: str  # the action that fits, assesses and reports
    loss: str  # by which the shared tuning chose the penalty
    samples_title: str  # of ``residual-plot``
    measure: tuple[str, str]  # the column of an assessment's ``sizes`` to show, and its title

    effects: Callable[[Model], Effects]
    groups: Callable[[Model], Groups]
    contrasts: Callable[[Model, Assessment | None], list[Contrast]] = lambda *both: [Contrast("", *both)]
    # Spreadsheet formulas for what ``predict`` gives, by title, from each contrast's score cell.
    responses: Callable[[Model, list[str]], dict[str, str]]

    guess: Callable[[Assessment], str]  # the baseline, where there are no covariates
    error_sentence: Callable[[Model, Assessment], str]  # the held-out result beside the baseline's
    outlier_finding: Callable[[Model], Finding]  # the answer to “Which samples don't fit?”
    method_words: Callable[[Model], MethodWords]
    validation_methods: Callable[[Model, Validation], str]  # how ``validate`` measured it, for a paper

    sample_tables: Callable[[Model, Assessment | None], Tables]  # of ``samples.html``
    sample_charts: Callable[[Model], Charts]  # likewise
    held_out_charts: Callable[[Model, Assessment], Charts]  # of ``lead.html`` and ``prediction.html``
    validation_charts: Callable[[Model, Validation], Charts]  # of ``validation_figures.html``
    path_charts: Callable[[Model], Charts] = lambda model: {}  # of its own ``path.html``
    curve_charts: Callable[[Model], Charts] = lambda model: {}  # of its own ``curve.html``

    def method(self, model: Model) -> str:
        """The method's name, above the title."""
        name = method_name(model, self.kind)
        return name[0].upper() + name[1:]

    def baseline_name(self, assessment: Assessment) -> str:
        """What the held-out error is compared with."""
        return "the covariates alone" if assessment.covariates else self.guess(assessment)


# By family. The package fills it in, so that the frame imports none of them.
PAGES: dict[str, FamilyPages] = {}
