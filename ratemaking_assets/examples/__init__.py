"""A simulated portfolio, and public data sets with their study files."""

from ratemaking_assets.examples.simulator import Portfolio, simulate

__all__ = ["Portfolio", "simulate"]
