"""Templates, charts and data → a folder that holds all that it needs, and asks the network for nothing."""

from __future__ import annotations

import math
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import altair as alt
import jinja2
import pandas as pd
from altair.utils.schemapi import debug_mode

from q2_robregcc.notices import ROUTINE, Notice, once_each
from q2_robregcc.plots.frame import wording
from q2_robregcc.plots.frame.family_pages import Charts

_HERE = Path(__file__).parent
_FEW, _TRACE = 0.02, 0.01  # of the samples, and of the reads
CHECK_SCHEMA = False  # The tests set it. Checking the charts takes longer than drawing them.


@contextmanager
def drawing() -> Iterator[None]:
    """Decorates a page's writer, so that Altair does not check each part of a chart as it is made."""
    with debug_mode(False):
        yield


def render(
    output_dir: str | Path,
    template: str,
    charts: Charts,
    data: dict[str, Any],
    names: dict[str, Any],
    folders: Sequence[Path] = (),
) -> None:
    """The templates and their macros see ``names``. Those in ``folders`` are found before the shared ones."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([*folders, _HERE / "templates"]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {
        "separators": (",", ":"),
        "allow_nan": False,
        "ensure_ascii": False,
    }
    environment.filters.update(number=wording.number, counted=wording.count)
    environment.globals.update(names, charts=list(charts), data={**data, **_specs(charts)}, wording=wording)
    page = environment.get_template(template).render()
    _copy_assets(Path(output_dir) / "assets", with_vega=bool(charts))
    (Path(output_dir) / "index.html").write_text(page, encoding="utf-8")


def _printable(value: Any) -> Any:
    """The value that a template prints, which must be text or a finite number."""
    if isinstance(value, str | jinja2.Undefined) or (isinstance(value, Real) and math.isfinite(value)):
        return value
    raise TypeError(f"A page was about to show {value!r}, which is neither text nor a number.")


def write_download(path: Path, table: pd.DataFrame) -> None:
    """A TSV file beside a page. Text that a spreadsheet would run gets an apostrophe first."""
    inert = {
        name: values.replace(r"^(?=\s*[=+\-@])", "'", regex=True)
        for name, values in table.select_dtypes(object).items()
    }
    table.assign(**inert).to_csv(path, sep="\t", index=False, float_format="%.10g")


def split_notices(notices: Iterable[Notice], samples: int) -> tuple[list[Notice], list[Notice]]:
    """Those that could change a conclusion, and the rest, which go under Methods. Each comes once."""

    def is_slight(notice: Notice) -> bool:
        if notice.kind in ("shallow-samples", "twins-joined"):
            return notice.values["count"] <= _FEW * samples
        if notice.kind == "organelles":
            return notice.values["share"] < _TRACE
        if notice.kind == "check":  # The verdict's own list of checks has said it.
            return not notice.advice
        return notice.weight == ROUTINE or notice.kind == "outcome-notices"

    notices = once_each(notices)
    return [each for each in notices if not is_slight(each)], list(filter(is_slight, notices))


def _specs(charts: Charts) -> dict[str, Any]:
    """The specs, and apart from them their tables: once each, and by column, which is far smaller."""
    specs, datasets = {}, {}
    for name, chart in charts.items():
        for table, rows in chart.datasets.items():
            datasets[table] = {field: [row[field] for row in rows] for field in (rows[0] if rows else ())}
        bare = chart.copy(deep=False)
        bare.datasets = alt.Undefined
        specs[name] = {"spec": bare.to_dict(validate=CHECK_SCHEMA), "tables": list(chart.datasets)}
    return {"charts": specs, "datasets": datasets}


def _copy_assets(target: Path, with_vega: bool) -> None:
    builds = sorted((_HERE.parent / "assets").glob("vega-*"))
    # An Altair newer than all of our builds gets the newest; these charts use only long-standing features.
    wanted = f"vega-{alt.VEGALITE_VERSION.split('.')[0]}"
    build = next((folder for folder in builds if folder.name == wanted), builds[-1])
    target.mkdir(parents=True, exist_ok=True)
    for file in [*(_HERE.parent / "assets" / "page").iterdir(), *(build.iterdir() if with_vega else ())]:
        shutil.copyfile(file, target / file.name)
