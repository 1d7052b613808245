"""Territorial ratemaking for pricing actuaries. The root imports nothing, so the CLI starts fast."""

__version__ = "0.1.0"
