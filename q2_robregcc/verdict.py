"""Where release 0.2.0's pickles look for these."""

from q2_robregcc.records.verdict import Check, Gain
