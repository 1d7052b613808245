"""Policies and claims: earning, linking, cleaning and reconciliation."""
