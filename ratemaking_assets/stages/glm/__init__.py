"""The standardising GLMs."""

ORDER = 20
FOUNDATION = True
