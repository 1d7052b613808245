"""The study file's [report] section."""

from pydantic import Field

from ratemaking_assets.study.base import Section


class ReportSettings(Section):
    """The report's first page and its tables. None of this changes a result."""

    title: str | None = None
    """The report's title. Default: the study's `name`."""
    prepared_by: str | None = None
    """The author, shown under the title."""
    prepared_for: str | None = None
    """The readers, such as `"Pricing committee, March 2026"`, shown under the title."""
    note: str | None = None
    """Your own words, such as purpose and recommendation, shown before the findings."""
    table_rows: int = Field(default=200, ge=1, le=100_000)
    """The most rows that one table shows. The CSV files always hold all of them."""
