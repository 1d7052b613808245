"""Rate tables: constrained, balanced, judged and published."""

ORDER = 80
FOR_THIN_PERILS = True
