"""The report, which gathers every stage's chapter."""

ORDER = 90
