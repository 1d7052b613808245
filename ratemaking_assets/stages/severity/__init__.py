"""A GAM, a banded GLM and forests for the size of a claim."""

ORDER = 60
