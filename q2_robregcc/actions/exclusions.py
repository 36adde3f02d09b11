"""What a fit does with the result of `check-samples`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import qiime2

from q2_robregcc.notices import ROUTINE, Notice, of_kind
from q2_robregcc.records.checks import Checks
from q2_robregcc.study.metadata.cells import find_name, is_unknown
from q2_robregcc.study.table.tables import Table
from q2_robregcc.study.wording import EXAMPLES, count, left_out, naming, quoted

from .arguments import Arguments


def without_faults(table: Table, given: Arguments) -> tuple[Table, qiime2.Metadata, list[Notice]]:
    """The table and metadata without the blanks and the flagged samples, and notices. Reagents are marked."""
    checks = given.checks
    assert checks is not None
    ids = pd.Index(table.sample_ids)
    checks.check_covers(ids)
    notices = []
    blanks = checks.blanks.intersection(ids)
    if len(blanks):
        _check_recognised(checks, given)
        notices.append(left_out(blanks, "taken as negative controls").with_weight(ROUTINE))

    faulty = checks.set_aside.intersection(ids).intersection(given.metadata.ids)
    if checks.too_many:
        notices.append(Notice("too-many-flagged", checks.on_too_many()))
    elif len(faulty) and given.keep_flagged:
        lead = (
            f"Kept {count(len(faulty), 'flagged sample')} ({checks.tally(faulty)}), as --p-keep-flagged asks"
        )
        notices.append(naming("flagged-kept", lead, faulty))
        faulty = faulty[:0]
    elif len(faulty):
        reason = f"flagged by a check of the table ({checks.tally(faulty)})"
        lead = f"Set aside {count(len(faulty), 'sample')} {reason}"
        then = "--p-keep-flagged keeps them."
        notices.append(naming("flagged-set-aside", lead, faulty, then=then, reason=reason, ids=list(faulty)))

    reagents = checks.reagents
    present = reagents["feature"].isin(table.feature_ids)
    if present.any():
        lead = f"Left out {count(present.sum(), 'feature')} that the blanks show to come from reagents"
        notices.append(naming("reagents-left-out", lead, reagents["label"][present], most=EXAMPLES))
    if not present.all():
        lead = f"The table lacks {count((~present).sum(), 'feature')} that the check found in the blanks"
        then = (
            "If it was collapsed, it still holds their reads: give the table that was checked, and --p-rank."
        )
        notices.append(
            naming("reagents-unmatched", lead, reagents["label"][~present], most=EXAMPLES, then=then)
        )

    rows = np.flatnonzero(~ids.isin(blanks.union(faulty)))
    kept = replace(
        table,
        matrix=table.matrix[rows],
        sample_ids=ids[rows].tolist(),
        reagents=tuple(reagents["feature"][present]),
    )
    described = set(given.metadata.ids) - set(ids.delete(rows))
    return kept, given.metadata.filter_ids(described or given.metadata.ids), notices


def _check_recognised(checks: Checks, given: Arguments) -> None:
    """Raise a ValueError if samples that were only guessed to be blanks have an outcome."""
    outcome = find_name(given.outcome or given.time or "", given.metadata.columns, [])
    if outcome is None or not of_kind(checks.notices, "blanks-recognised"):
        return
    values = given.metadata.get_column(outcome).to_series().reindex(checks.blanks)
    measured = checks.blanks[~values.map(is_unknown).to_numpy(bool)]
    if len(measured):
        raise ValueError(
            f"`check-samples` took {quoted(measured, EXAMPLES)} for blanks, but they have a value for "
            f"{outcome!r}. Run it again with --p-outcome if they are real samples, or else with --p-blanks."
        )
