"""The raw and cleaned data, the areas, and each split's rows."""

ORDER = 10
FOUNDATION = True
FOR_THIN_PERILS = True
