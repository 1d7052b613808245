"""Test quotes, for whoever loads a tariff into a rating engine."""

from ratemaking_assets.tariff.quotes.pricing import FILE, TITLE, Quotes, quotes_for

__all__ = ["FILE", "TITLE", "Quotes", "quotes_for"]
