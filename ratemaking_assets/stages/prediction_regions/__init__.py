"""Prediction regions and intervals for claim rate and claim size."""

ORDER = 70
