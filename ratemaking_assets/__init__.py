"""Territorial ratemaking for pricing actuaries. The root imports nothing, for a quick CLI."""

__version__ = "0.2.0"
