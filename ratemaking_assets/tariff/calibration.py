"""Actual against expected cost by zone and by level, with what chance allows under a heavy tail.

The zones fail if one is off, or if the slope of log cost on log relativity is not 1, by more than
chance and by over 5% of some zone's cost. Constraints that hold zones off their cost can do that.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.arrays import Z_95, Floats, Ints, band_of
from ratemaking_assets.core.banding import band_labels, quantile_cuts
from ratemaking_assets.evaluation.volatility import Volatility, loss_limits
from ratemaking_assets.tariff.accuracy import levelled, shared_luck
from ratemaking_assets.tariff.lookup import positions
from ratemaking_assets.tariff.model import RateTable, Rules, Tariff
from ratemaking_assets.tariff.rating import Rated

TOLERANCE = 0.05  # a smaller miss is no fault, however certain
_FALSE_ALARMS = 0.02  # of each of the two tests of the zones
_LINEAR_BANDS = 10
_LEAST_CAP = 4.0  # times the average claim
COLUMNS = ["exposure", "claims", "actual", "expected", "ratio", "capped_ratio", "lower", "upper"]


@dataclass(frozen=True)
class Experience:
    """What rows cost and what a tariff expected of them, at the rows' own overall level.

    `capped` is the cost once no claim counts for more than one multiple of its expected size,
    scaled up to the same total. A multiple takes the same share from dear and from cheap risks.
    `variance` is that of a row's capped cost, and `customer` numbers rows that share their luck.
    """

    exposure: Floats
    claims: Floats | None
    actual: Floats
    expected: Floats
    capped: Floats
    variance: Floats
    customer: Ints

    @classmethod
    def of(cls, rated: Rated, rows: pd.DataFrame, actual: Floats) -> Self:
        """The experience of `rows`, rated by zone. Without amounts, `actual` is their claims."""
        if not rated.tariff.has_counts:
            return cls._of_losses(rated, rows, actual)
        claims = rows["claim_count"].to_numpy(float)
        frequency = rated.expected("frequency", "zone")
        charged = rated.expected("cost", "zone") if rated.tariff.has_cost else frequency
        expected, size = levelled(charged, actual, rows), charged / frequency
        usual = np.maximum(claims, actual > 0) * size  # what a row's claims would usually cost
        capped = _capped(actual, usual)
        capped *= actual.sum() / capped.sum()
        customer = pd.factorize(shared_luck(rows))[0]
        # A sum of claims varies as their expected cost times their size.
        shape = expected * size
        dispersion = (np.bincount(customer, capped - expected) ** 2).sum() / shape.sum()
        # It is never under that of equal claims, which a few rows of totals could not show.
        dispersion = max(dispersion, actual.sum() / usual.sum())
        exposure = rows["exposure"].to_numpy(float)
        return cls(exposure, claims, actual, expected, capped, dispersion * shape, customer)

    @classmethod
    def _of_losses(cls, rated: Rated, rows: pd.DataFrame, actual: Floats) -> Self:
        """Without claim counts, whole rows are capped and their variance follows their size."""
        expected = levelled(rated.expected("cost", "zone"), actual, rows)
        exposure = rows["exposure"].to_numpy(float)
        capped = np.minimum(actual, loss_limits(actual, expected, exposure))
        capped *= actual.sum() / capped.sum()
        variance = Volatility.of(capped, expected, exposure).variance(expected, exposure)
        customer = pd.factorize(shared_luck(rows))[0]
        return cls(exposure, None, actual, expected, capped, variance, customer)

    def by(self, group: Ints) -> pd.DataFrame:
        """`COLUMNS` and `error` for each `group` that has rows, by its number.

        `lower` and `upper` are the 95% limits of `capped_ratio`. They are taken on its square
        root, which a sum of claims leaves nearly symmetric, and whose standard error is `error`.
        """
        names = ("exposure", "claims", "actual", "expected", "capped", "variance")
        given = {name: x for name in names if (x := getattr(self, name)) is not None}
        table = pd.DataFrame({name: np.bincount(group, x) for name, x in given.items()})
        ratio = (table["capped"] / table["expected"]).to_numpy()
        # A group that owes its ratio to one fleet is less certain than the usual variance says.
        pair, pairs = pd.factorize(self.customer * len(table) + group)
        missed = np.bincount(pair, self.capped - ratio[group] * self.expected)
        own = np.bincount(pairs % len(table), missed**2) / np.maximum(ratio, 1) ** 1.5
        error = np.sqrt(np.maximum(table["variance"], own)) / (2 * table["expected"])
        table = table.assign(
            ratio=table["actual"] / table["expected"],
            capped_ratio=ratio,
            lower=np.maximum(np.sqrt(ratio) - Z_95 * error, 0) ** 2,
            upper=(np.sqrt(ratio) + Z_95 * error) ** 2,
            error=error,
        )
        return table[table["exposure"] > 0].filter([*COLUMNS, "error"])


def _capped(actual: Floats, usual: Floats) -> Floats:
    """`actual`, with the √n highest of its n multiples of `usual` cut down to the next."""
    multiples = actual[actual > 0] / usual[actual > 0]
    limit = np.quantile(multiples, 1 - 1 / np.sqrt(len(multiples)))
    limit = max(limit, _LEAST_CAP * np.minimum(multiples, limit).mean())
    return np.asarray(np.minimum(actual, limit * usual))


def by_zone(experience: Experience, rated: Rated) -> pd.DataFrame | None:
    """`zone, relativity` and `Experience.by`; None without territory. Zone 0 is "no known area"."""
    if rated.placed is None or not rated.tariff.has_zones:
        return None
    zone, exposure = rated.placed.zone, experience.exposure
    table = experience.by(zone)
    charged = np.bincount(zone, exposure * rated.placed.relativity["zone"])[table.index]
    table.insert(0, "relativity", charged / table["exposure"])
    return table.rename_axis("zone").reset_index()


def by_level(experience: Experience, tariff: Tariff, rows: pd.DataFrame) -> pd.DataFrame:
    """`factor, level` and `Experience.by` for every rating factor. A linear one is cut in bands."""
    tables = []
    # With perils, a factor has the levels of the first that rates on it.
    rated_on = {
        t.name: t for own in reversed([tariff, *tariff.perils.values()]) for t in own.tables
    }
    for table in rated_on.values():
        if table.name in tariff.axes:
            level, labels = _levels(table, rows)
            sums = experience.by(level)
            tables.append(sums.assign(factor=table.name, level=[labels[at] for at in sums.index]))
    columns = ["factor", "level", *COLUMNS, "error"]
    if not tariff.has_counts:
        columns.remove("claims")
    return pd.concat(tables or [pd.DataFrame(columns=columns)], ignore_index=True).filter(columns)


def _levels(table: RateTable, rows: pd.DataFrame) -> tuple[Ints, list[str]]:
    axis = table.axes[0]
    values = rows[factor_column(axis.column)]
    at, labels = positions(axis, values, Rules())[0], table.rows["level"].tolist()
    if axis.kind != "linear":
        return at, labels
    numbers, known = values.to_numpy(float), at == 0
    cuts = quantile_cuts(numbers[known], rows["exposure"].to_numpy()[known], bands=_LINEAR_BANDS)
    # The bands take the place of the one slope, before "missing" and "other".
    level = np.where(known, band_of(numbers, cuts), at + len(cuts))
    return level, [*band_labels(cuts), *labels[1:]]


@dataclass(frozen=True)
class ZoneFit:
    """Whether the zones' relativities match their cost.

    `missed` lists the zones whose cost is off by more than chance and `TOLERANCE`. `slope` is that
    of log cost on log relativity: 1 is right, and under 1 the zones are spread too widely. It is
    NaN if all zones have one rate. `tilted` says that it is off by more than chance and tolerance.
    """

    missed: tuple[int | str, ...]
    slope: float
    lower: float
    upper: float
    tilted: bool

    @property
    def calibrated(self) -> bool:
        return not self.missed and not self.tilted


def zone_fit(
    zones: pd.DataFrame, *, training_claims: float | None = None, training_exposure: float = np.inf
) -> ZoneFit:
    """Test the table of `by_zone`, for a tariff that was fitted on `training_claims` claims, or
    without counts on `training_exposure`.

    The training claims had their luck too, so chance is that of both samples.
    """
    zones = zones[zones["zone"] > 0]
    if len(zones) < 2:
        return ZoneFit((), np.nan, np.nan, np.nan, tilted=False)
    if training_claims is None:
        both = np.sqrt(1 + zones["exposure"].sum() / training_exposure)
    else:
        both = np.sqrt(1 + zones["claims"].sum() / training_claims)
    ratio, error = zones["capped_ratio"].to_numpy(), both * zones["error"].to_numpy()
    miss = np.sqrt(ratio) - 1
    beyond_chance = np.abs(miss) > -ndtri(_FALSE_ALARMS / 2 / len(zones)) * error
    missed = tuple(zones["zone"][beyond_chance & (np.abs(ratio - 1) > TOLERANCE)].tolist())

    weight, rate = 1 / error**2, np.log(zones["relativity"].to_numpy())
    rate = rate - np.average(rate, weights=weight)
    if np.ptp(rate) < 1e-9:
        return ZoneFit(missed, np.nan, np.nan, np.nan, tilted=False)
    # Near 1, the logarithm of a ratio is twice its square root less 1.
    information = weight @ rate**2
    tilt, tilt_error = 2 * weight @ (rate * miss) / information, 2 / np.sqrt(information)
    certain = abs(tilt) > -ndtri(_FALSE_ALARMS / 2) * tilt_error
    tilted = bool(certain and abs(tilt) * np.abs(rate).max() > TOLERANCE)
    slope, margin = float(1 + tilt), float(Z_95 * tilt_error)
    return ZoneFit(missed, slope, slope - margin, slope + margin, tilted)
