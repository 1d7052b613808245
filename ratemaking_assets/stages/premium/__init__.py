"""Loss ratios, the rate indication, the premium under its caps, and dislocation."""

ORDER = 85
