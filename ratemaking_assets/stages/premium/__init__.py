"""Loss ratios, the rate indication, the premium under its caps, and dislocation."""

ORDER = 85
FOR_THIN_PERILS = True
