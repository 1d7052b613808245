"""Rate tables: constrained, balanced, judged and published."""

ORDER = 80
