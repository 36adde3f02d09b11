"""Fitted coefficients, applied to new samples."""

from q2_robregcc.study.prediction.applying import Prediction as Prediction
