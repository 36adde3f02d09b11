"""A fitted model and its assessment, under their released names."""

from q2_robregcc.records.layouts import layout
from q2_robregcc.records.model import CRITERION, CROSS_VALIDATION, FIXED, Assessment, Model, SolutionPath
from q2_robregcc.records.validation import Validation
from q2_robregcc.records.verdict import LEVEL, Check, Gain, decide, is_tested
