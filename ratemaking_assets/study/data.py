"""The study file's sections that say where the data is and how to clean it."""

import codecs
from datetime import date
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    Field,
    PositiveFloat,
    PositiveInt,
    PrivateAttr,
    field_validator,
    model_validator,
)

from ratemaking_assets.study.base import InputPath, Section
from ratemaking_assets.study.marks import Fraction
from ratemaking_assets.study.selection import Selection

Year = Annotated[int, Field(ge=0, le=2199, strict=True)]
Name = Annotated[str, Field(min_length=1)]
Names = Name | Annotated[list[Name], Field(min_length=1)]


def is_time_zone(name: str) -> bool:
    """Whether `name` is in the IANA database of time zones."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


class Dialect(Section):
    """How a file is written. Each of these is detected, and is needed only if a message asks."""

    sheet: str | None = None
    """Which table of a file that holds several: a sheet, a layer, an R object or a zip member.
    Default: the one that has the study's columns."""
    encoding: str | None = None
    """The text encoding, such as `"utf-8"` or `"cp1250"`. Default: detected. A code page can only
    be guessed, so a notice shows a word as it was read."""
    delimiter: str | None = Field(default=None, min_length=1, max_length=1)
    """The character between fields. Default: detected."""
    header_row: PositiveInt | None = None
    """The row that holds the column names, counting from 1. Default: detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, which settles whether `1.200` is 1.2 or 1200. Default: detected. If neither
    the column nor the file shows it, `1.200` is 1200 beside a currency sign and 1.2 in a
    comma-delimited file, and otherwise an error."""
    date_order: Literal["day-first", "month-first"] | None = None
    """Settles whether `01/02/2024` is in February or January. Default: detected. With dots, the day
    is first. A two-digit year comes last, and is from 1969 to 2068."""
    time_zone: str | None = None
    """Where times in UTC or with an offset get their dates, such as `"Europe/Paris"`. Without it,
    times in UTC that are mostly one zone's midnight take that zone's dates, and other times keep
    the date shown."""
    missing: list[str] | None = None
    """What stands for a missing value, besides an empty cell, in place of `NA`, `NULL`, `.` etc.
    `[]` keeps a level called `NA`."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "".encode(codecs.lookup(name).name)
        except LookupError:
            raise ValueError(f'{name!r} is not an encoding. Try "utf-8" or "cp1252".') from None
        return name

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and not is_time_zone(name):
            raise ValueError(f'{name!r} is not a time zone. Write it as "Europe/Paris" or "UTC".')
        return name


class Source(Dialect):
    """Where a table comes from."""

    path: InputPath | None = None
    """A file, folder or glob, relative to the study file."""
    query: str | None = None
    """A SQL query, in place of `path`."""
    url_env: str | None = None
    """The name of the environment variable that holds the SQLAlchemy URL for `query`."""
    _frame: Any = PrivateAttr(default=None)

    @property
    def frame(self) -> Any:
        """The DataFrame that stands in for the file, if there is one."""
        return self._frame

    def holding(self, frame: Any) -> Self:
        """These settings, to be read from the DataFrame `frame`."""
        twin = self.model_copy()
        twin._frame = frame
        return twin

    @field_validator("url_env")
    @classmethod
    def _not_a_url(cls, name: str | None) -> str | None:
        if name is not None and not name.isidentifier():
            raise ValueError(
                "this is the name of an environment variable, not the URL itself. "
                "Put the URL in a variable and name it here."
            )
        return name

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.path is None) == (self.query is None):
            raise ValueError("give either `path`, or `query` with `url_env`.")
        if (self.query is None) != (self.url_env is None):
            raise ValueError("`query` and `url_env` go together. Give both.")
        return self


class Located(Source):
    """A table whose rows can have a place."""

    latitude: str | None = None
    """The column of latitudes (northings with `crs`). Alone, a column of `lat,lon` pairs."""
    longitude: str | None = None
    """The column of longitudes (eastings with `crs`)."""
    crs: str | None = None
    """The coordinate system, such as `"EPSG:27700"`, if it is not degrees or the file omits it.
    Places over 2° outside its region get a notice, and over 20° are refused."""

    @model_validator(mode="after")
    def _both_coordinates(self) -> Self:
        if self.longitude and not self.latitude:
            raise ValueError("`longitude` needs `latitude`. Give both.")
        return self


class PoliciesSettings(Located):
    """One row per policy and period, or per aggregated cell."""

    where: Selection = Field(default_factory=dict)
    """The rows to use, as in `{ product = ["car"], status = { not = ["void"] } }`. The others, and
    their claims, are only reconciled. Case and spaces do not matter, and `""` is an empty cell. A
    listed value that no row has is an error; under `not` it is a notice, unless it looks
    misspelt."""
    id: Names | None = None
    """The column, or list of columns, that identifies a policy."""
    customer: Names | None = None
    """The column, or columns, of rows that share their luck, such as a fleet. Default: `id`."""
    year: Year | Name | None = None
    """A number, or a column of years or dates. Default: from `start` and `end`, or file names. With
    no year anywhere, all rows are one period, shown as year 0."""
    exposure: PositiveFloat | Name | None = None
    """A column, or a number for every row. Default: earned from `start` and `end`, or else the
    longest of the perils' own."""
    exposure_unit: Literal["years", "months", "days"] = "years"
    """The unit of `exposure`. A year is 12 months, or the days of the row's calendar year."""
    start: str | None = None
    """The column of first days of cover. Without `year`, a row is earned across calendar years."""
    end: str | None = None
    """The column of dates on which cover ends."""
    end_inclusive: bool | None = None
    """Whether the day in `end` is covered. Default: whichever makes more terms whole months."""
    valuation_date: date | None = None
    """The last day on which exposure is earned. A policy with no `end` runs to this day."""
    area: str | None = None
    """The column of area codes, such as postcodes."""
    claim_count: str | None = None
    """The column of claim counts. Default: counted from [claims]. With both, the column's count
    stands, unless more claims than that have a cost. Amounts always come from [claims] if there is
    one."""
    counts: bool = True
    """`false` is for losses without claim counts: their cost is modelled directly. A row with an
    empty amount is then set aside, but if the column never has a 0, empty means no loss. A negative
    amount counts as nil."""
    claim_amount: str | None = None
    """The column with the total cost of the row's claims."""
    claim_date: str | None = None
    """The column that dates the claims of a row which is earned across calendar years. Without it,
    they go to one of the row's years, drawn in proportion to exposure, which blurs a change from
    year to year."""
    premium: Names | None = None
    """The column of premiums, or a list of columns that add up to it, for loss ratios. Premium is
    earned across years as exposure is. A row without one counts for cost, but is in no exhibit of
    premium. A premium of zero or less is never capped. Default: the sum of the perils' premiums, if
    each has one."""
    premium_basis: Literal["earned", "annual"] = "earned"
    """Whether `premium` is for the row's `exposure` (or, without one, its term), or for a year."""

    @property
    def has_own_exposure(self) -> bool:
        """Whether it is named or comes from dates, and not from the perils' covers."""
        return self.exposure is not None or self.start is not None

    @property
    def premium_columns(self) -> tuple[str, ...]:
        """The columns that add up to the premium; none if the study has no premium."""
        return (self.premium,) if isinstance(self.premium, str) else tuple(self.premium or ())

    @model_validator(mode="after")
    def _premium_is_named_once(self) -> Self:
        if len(set(self.premium_columns)) < len(self.premium_columns):
            raise ValueError("`premium` lists a column twice. Keep one.")
        return self

    @model_validator(mode="after")
    def _has_both_dates(self) -> Self:
        if (self.start is None) != (self.end is None):
            raise ValueError("`start` and `end` go together. Give both.")
        for key in ("end_inclusive", "valuation_date", "claim_date"):
            if getattr(self, key) is not None and self.start is None:
                raise ValueError(f"`{key}` needs `start` and `end`. Add them or remove it.")
        return self


class ClaimsSettings(Source):
    """One row per claim. Without [policies] it also holds the factors, and supports severity."""

    where: Selection = Field(default_factory=dict)
    """The claims to use, written as `policies.where` is."""
    policy: Names | None = None
    """The column, or list of columns, that matches `policies.id`. If several rows of one year fit a
    claim, the claims are shared out by the rows' own claim counts, or else by exposure."""
    id: Names | None = None
    """The column, or list of columns, that identifies a claim."""
    amount: str | None = None
    """The column of claim costs."""
    year: Year | Name | None = None
    """A number, or a column of accident years or dates. Needed if a policy has several years."""
    count: str | None = None
    """The column with the number of claims that a row stands for. Default: one."""
    status: str | None = None
    """The column that tells open claims, which are counted but not costed, from settled ones."""
    open: list[str] = Field(default=["open", "reopened"], min_length=1)
    """The values of `status` that mean open, in any case."""
    area: str | None = None
    """The column of area codes, for a study without [policies]."""
    peril: Name | None = None
    """The column of each claim's peril. With no [perils.NAME] sections, each value is a peril."""


class AreasSettings(Located):
    """The areas that get a rate: polygons, points or a table. Rows with one code are merged."""

    id: str
    """The column of area codes."""
    name: str | None = None
    """A column of place names, for the map and the tariff. Merged rows take their commonest."""
    prefix: PositiveInt | Literal["district", "sector"] | None = None
    """Rate on the first so many characters of a code, or on a UK postcode's district or sector."""
    code_length: PositiveInt | Annotated[list[PositiveInt], Field(min_length=1)] | None = None
    """The digits in a full code, or a list of lengths, to restore lost zeros before a prefix.
    Without it, lengths that are three or more digits apart, as of ZIP and ZIP+4, are each taken as
    full."""
    recode: InputPath | None = None
    """A table of two columns, old codes then new codes, for the policies and `tariff.current`.
    Chains of changes are followed. In `tariff.current`, a new code without a rate takes that of its
    old code, or the mean of several."""
    region: str | None = None
    """The column of the region that each area lies in."""
    region_prefix: PositiveInt | None = None
    """Take the region as the first so many characters of the area's code."""
    covariates: list[str] = Field(default_factory=list)
    """Numeric columns that describe an area. They are averaged where rows are merged."""
    counts: list[str] = Field(default_factory=list)
    """Numeric columns such as population, which are summed where rows are merged."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.region and self.region_prefix:
            raise ValueError("region and region_prefix are both set. Keep one.")
        names = [*self.covariates, *self.counts]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{repeated[0]!r} is listed twice in covariates and counts. Keep one.")
        taken = {"area", "region", "geometry", "risk_level", *(["name"] if self.name else [])}
        if clash := sorted(taken.intersection(names)):
            raise ValueError(f"a covariate cannot be called {clash[0]!r}. Rename the column.")
        return self


class RegionsSettings(Source):
    """Published regional risk levels, in place of own claims, with the covariates of [areas]."""

    id: str
    """The column of region codes."""
    risk_level: str
    """The column of risk levels. A region may lack one."""


class CleaningSettings(Section):
    """What happens to rows that cannot be used as they are."""

    max_set_aside: Annotated[float, Fraction()] = Field(default=0.1, ge=0, le=1)
    """The run fails if faults set aside more than this share of the policies or of the claims. Open
    claims, zero or negative amounts, stray years, and cells with no exposure and no claims are not
    faults."""
    missing_factors: Literal["set_aside", "keep"] = "set_aside"
    """What happens to a row that lacks a factor. The models take missing as a value of its own."""
    count_nil_claims: bool = False
    """Whether a settled row of [claims] with a zero or negative amount counts as a claim."""
