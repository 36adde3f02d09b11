"""Which notices only record what was done, and so go under Methods."""

import re
from collections.abc import Iterable

# A stored notice is plain text, in every release. One that is not listed here stays in view.
_ROUTINE = re.compile(
    "|".join(
        [
            r"The feature IDs were read as lineages\.",
            r"The table (was read as relative|has values that are not whole numbers; they)",
            r"The table has [\d,]+ features? from organelles \([a-z ]+\), with (0\.\d+|[\d.]+e-\d+)% of",
            r"Replaced [\d,]+ zero",
            r"Left out [\d,]+ (features?|taxon|taxa) (with a zero in every|seen in fewer than)",
            r"Summed [\d,]+ features? into (?!.*\((9\d|100)% of the reads)",
            r"Held-out error chose ",
            r"Taxa that share a name but not their ancestors",
            r"The lineages have no rank prefixes(?!.*Check that)",
            r"The group '[^']*' takes ",
            r"Covariate .* is categorical: ",
            r"Column .* came as text and was read as numbers\.$",
            r"Coefficients are log odds of ",
            r"Column .* is the event(?!.*cause-specific)",
            r"The (fit|final coefficients) (also )?leaves? out [\d,]+ samples? (whose|with a large)",
            r"With \d+ \w+, cross-validation used ",
            r"The fit without a limit has ",
            r"See the column 'notices' ",
        ]
    )
)
_DROPPED = re.compile(r"(?:Left out ([\d,]+) very shallow sample|Found ([\d,]+) sets? of twin samples)")
_FEW = 0.02  # of the samples


def split_notices(notices: Iterable[str], samples: int) -> tuple[list[str], list[str]]:
    """Those that could change a conclusion, and the rest. Each comes once."""
    parts: tuple[list[str], list[str]] = ([], [])
    for notice in dict.fromkeys(notices):
        dropped = _DROPPED.match(notice)
        few = dropped and int((dropped[1] or dropped[2]).replace(",", "")) <= _FEW * samples
        parts[bool(few or _ROUTINE.match(notice))].append(notice)
    return parts
