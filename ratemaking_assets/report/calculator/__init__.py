"""The workbook's sheet that prices one risk by live formulas, as `score` does."""

from ratemaking_assets.report.calculator.sheet import Sources, money_format, write_calculator

__all__ = ["Sources", "money_format", "write_calculator"]
