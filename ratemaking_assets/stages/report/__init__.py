"""The report, which gathers every stage's chapter."""

ORDER = 90
FOR_THIN_PERILS = True
