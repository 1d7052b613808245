"""The standardising GLMs."""

ORDER = 20
FOUNDATION = True
FOR_THIN_PERILS = True
