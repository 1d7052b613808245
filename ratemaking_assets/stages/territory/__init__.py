"""Residuals by area, their smoothing, and zones."""

ORDER = 30
