"""Measurements of how prices fall on a protected group. Nothing here feeds a rate."""

from ratemaking_assets.audit.attribute import demographic_unfairness, proxy_discrimination
from ratemaking_assets.audit.table import audit_table

__all__ = ["audit_table", "demographic_unfairness", "proxy_discrimination"]
