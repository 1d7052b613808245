"""The tariff measured against a protected group, and its zones against the study's rules."""

ORDER = 85
