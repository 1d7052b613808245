"""What a tariff consists of. Everything here is plain data, and all of it is in `tariff.json`."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.display import Shown
from ratemaking_assets.premium.formula import Pricing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Basis = Literal["zone", "area"]
BASES: tuple[Basis, ...] = ("zone", "area")
# The column of the areas table that each basis applies.
APPLIED: dict[Basis, str] = {"zone": "zone_relativity", "area": "relativity"}
# The column with the part of it that is severity's. A tariff of format 1 has none.
SEVERITY: dict[Basis, str] = {"zone": "zone_severity_relativity", "area": "severity_relativity"}


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The user's names for the columns of a policy. The defaults fit the canonical tables.

    Attributes:
        exposure: A column or a number. Without it, cover runs from `start` to `end`, or else as
            long as the longest of the perils' own.
        exposure_unit: Its unit.
        start: The column of first days of cover.
        end: The column of its ends.
        end_inclusive: Whether the end is itself covered.
        year: A column or a number, which only gives the length of a year in days.
        area: The column of area codes.
        prefix: The part of a code that is an area's.
        code_width: The width to which a code is first padded with zeros.
        recode: New area codes, by the old.
        latitude: The column of latitudes.
        longitude: The column of longitudes.
        crs: Their coordinate system, if it is not degrees.
        region: The column of regions.
        region_prefix: How many characters of an area's code are its region's.
        factors: The rating factors' columns.
        ages: The column of dates behind a factor.
        missing: What stands for a missing value, if not the usual.
        decimal: The decimal mark, if the study sets it.
        date_order: The order of dates, likewise.
        time_zone: The time zone, likewise.
    """

    exposure: str | float | None = "exposure"
    exposure_unit: Literal["years", "months", "days"] = "years"
    start: str | None = None
    end: str | None = None
    end_inclusive: bool = False
    year: str | int | None = None
    area: str | None = "area"
    prefix: int | Literal["district", "sector"] | None = None
    code_width: int | tuple[int, ...] = 0
    recode: Mapping[str, str] = field(default_factory=dict)
    latitude: str | None = "latitude"
    longitude: str | None = "longitude"
    crs: str | None = None
    region: str | None = "region"
    region_prefix: int | None = None
    factors: tuple[str, ...] = ()
    ages: Mapping[str, str] = field(default_factory=dict)
    missing: tuple[str, ...] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    time_zone: str | None = None


@dataclass(frozen=True, kw_only=True)
class Rules:
    """How to rate what the data did not have. The keys are those of the study's [tariff].

    Attributes:
        unseen_level: The rate of a level that the data did not have.
        out_of_range: The rate of a number beyond the data's range.
        neighbour_km: How far a policy in an unknown area may be from the area whose rate it takes.
            Default: found from the areas.
    """

    unseen_level: Literal["average", "base", "highest", "error"] = "average"
    out_of_range: Literal["nearest", "as_unseen", "error"] = "nearest"
    neighbour_km: float | None = None


@dataclass(frozen=True, kw_only=True)
class Axis:
    """How a column's value picks a position along a table.

    The positions are the `levels`, or the bands between upper-inclusive `cuts`, or the one slope of
    a linear factor; then "missing" if the data had such values; and last "other". `minimum` and
    `maximum` are the range of the data.
    """

    column: str
    kind: Literal["categorical", "banded", "linear"]
    levels: tuple[str, ...] = ()
    cuts: tuple[float, ...] = ()
    reference: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    has_missing: bool = False

    @property
    def named(self) -> int:
        """The number of positions before "missing" and "other"."""
        return len(self.levels) if self.kind == "categorical" else len(self.cuts) + 1

    @property
    def size(self) -> int:
        return self.named + self.has_missing + 1


@dataclass(frozen=True, eq=False)
class RateTable(Shown):
    """Relativities for one factor or a pair, whose second axis runs fastest through `rows`.

    `rows` has `frequency`, and with amounts `severity` and their product `cost`; without claim
    counts, `cost` alone. On the "per unit" row of a linear factor they are raised to the power of
    value - reference.
    """

    name: str
    axes: tuple[Axis, ...]
    rows: pd.DataFrame

    def _shown_table(self) -> pd.DataFrame:
        return self.rows


@dataclass(frozen=True, eq=False)
class Territory(Shown):
    """Relativities by place. They multiply cost, and claims once severity's part is taken out.

    With one map, they multiply claims at the power `frequency_share`.
    """

    frequency_share: float | None  # 1 for a frequency target, 0 for severity, None for two maps
    areas: pd.DataFrame
    zones: pd.DataFrame
    regions: pd.DataFrame
    grid: bool = False  # the areas are cells, found from a policy's coordinates
    # If policies have no codes and are placed in polygons: each area's, as hexadecimal WKB.
    boundaries: tuple[str | None, ...] = ()
    labels: tuple[str, ...] = ()  # the zones' own names, if they have any: see `core.zone_labels`

    def effect(self, relativity: Floats, measure: str, severity: Floats | None = None) -> Floats:
        """What these relativities multiply `measure` by: "frequency" or "cost".

        With two maps, frequency needs the `severity` relativities of the same places.
        """
        if measure == "cost":
            return relativity
        if self.frequency_share is not None:
            return relativity**self.frequency_share
        assert severity is not None
        return relativity / severity

    def _shown_table(self) -> pd.DataFrame:
        return self.zones


@dataclass(frozen=True, eq=False)
class Tariff(Shown):
    """Expected claims are exposure × base `frequency` × each table's `frequency` × territory.

    Expected cost is the same product of `cost`.

    A tariff with `perils` is their total: a policy is charged the sum of those whose cover it
    holds. It has no `tables`, its `base` lists theirs, and its `territory` only describes theirs,
    at the book's mix of perils.

    Attributes:
        name: The study's name.
        base: The base rates: a row for rating by zone and one for rating by area.
        tables: The relativities of each factor or pair, in their `rows`.
        territory: The relativities by place, in its `areas`, `zones` and `regions`.
        layout: The user's names for the columns of a policy.
        rules: How to rate what the data did not have.
        balance: What the totals were set to.
        constraints: What was imposed on territory.
        premium: What takes the expected cost to what a customer pays, if the study says.
        effective: The first day on which policies are written at these rates.
        currency: The currency of its amounts.
        labels: What readers call a factor, by its column.
        steering: The study's controls on the factors, for the record: the tables obey them.
        perils: Each peril's own tariff.
        covers: Who holds each peril's cover.
        shared_zones: Whether the perils have the same zones. If not, every area's zone in the total
            is 0.
    """

    name: str
    base: pd.DataFrame
    tables: tuple[RateTable, ...]
    territory: Territory | None
    layout: Layout
    rules: Rules
    balance: Mapping[str, Any]
    constraints: Mapping[str, Any]
    premium: Pricing | None = None
    effective: date | None = None
    currency: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    steering: Mapping[str, Any] = field(default_factory=dict)
    perils: Mapping[str, "Tariff"] = field(default_factory=dict)
    covers: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    shared_zones: bool = False

    def label(self, name: str) -> str:
        """What readers call a factor or a table.

        Args:
            name: Its name.

        Returns:
            Its label, or else the name.
        """
        if name in self.labels:
            return self.labels[name]
        axes = next((table.axes for table in self.tables if table.name == name), ())
        columns = " × ".join(axis.column for axis in axes)
        labelled = " × ".join(self.labels.get(axis.column, axis.column) for axis in axes)
        return labelled + name.removeprefix(columns)

    @property
    def has_cost(self) -> bool:
        """Whether it gives expected cost. One that was made without amounts has only claims."""
        return "cost" in self.base

    @property
    def has_counts(self) -> bool:
        """Whether it gives expected claims. One that was made from losses alone has only cost."""
        return "frequency" in self.base

    @property
    def measures(self) -> tuple[str, ...]:
        """Those of "frequency" and "cost" that it rates."""
        return tuple(measure for measure in ("frequency", "cost") if measure in self.base)

    @property
    def axes(self) -> dict[str, Axis]:
        """Each rating factor's own axis, by column. With perils, the first that rates on it."""
        if self.perils:
            return dict(ChainMap(*(own.axes for own in self.perils.values())))
        return {t.name: t.axes[0] for t in self.tables if t.name == t.axes[0].column}

    @property
    def has_zones(self) -> bool:
        """Whether an area has one zone. With perils that draw their own, it has one in each."""
        return self.territory is not None and (self.shared_zones or not self.perils)

    def base_rate(self, measure: str, by: Basis) -> float:
        """Look up a base rate.

        Args:
            measure: "frequency", "severity" or "cost".
            by: Whether policies are rated by zone or by area.

        Returns:
            The rate.
        """
        if self.perils:
            raise ValueError("each peril has its own base rate: ask one of `perils`")
        return float(self.base.set_index("by").loc[by, measure])

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        areas: pd.DataFrame | None = None,
        factor: str | None = None,
    ) -> "Axes":
        """Draw each zone's published and indicated relativity or, without zones, the first factor.

        Args:
            ax: The axes to draw on. Default: a new figure.
            areas: The canonical areas, to draw the published relativities as a map.
            factor: A rating factor, to draw its table instead.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        return plots.tariff(self, ax, areas, factor)

    def _shown_facts(self) -> dict[str, Any]:
        facts = self._attributes("name", "effective", "currency", "perils", "constraints")
        facts["tables"] = [table.name for table in self.tables]
        if self.territory is not None:
            zones = f" in {len(self.territory.zones):,} zone(s)" if self.has_zones else ""
            facts["territory"] = f"{len(self.territory.areas):,} areas{zones}"
        totals = ("exposure", "claims", "cost")
        return facts | {
            "balance": {key: self.balance[key] for key in totals if key in self.balance}
        }

    def _shown_table(self) -> pd.DataFrame:
        return self.base
