"""The result of a screen, under its released name."""

from q2_robregcc.records.screening import LOG, NONE, RANK, RATE, TRANSFORMS, UNUSABLE, Screening, mostly_tied
from q2_robregcc.records.verdict import PREDICTS, SLIGHT
