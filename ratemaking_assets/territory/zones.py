"""Zones, and their relativities from claims that did not draw them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import isotonic_regression

from ratemaking_assets.core.arrays import Z_95, Floats, Ints
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.display import Shown
from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.territory.bands import Banding
from ratemaking_assets.territory.cutting import Zoning, unmet_constraints
from ratemaking_assets.territory.experience import Experience, credible_departure, divide, regress
from ratemaking_assets.territory.residuals import Target
from ratemaking_assets.territory.rules import ZoneRules
from ratemaking_assets.territory.smoothing import Smoothed, maps_of
from ratemaking_assets.territory.weather import margin_between_years

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50)
_ENOUGH = 0.98  # of the best held-out gain: "auto" takes the fewest zones that keep this
_TOLD_APART = 4.0  # the held-out gain in scaled deviance that shows a map to be real
_FAR_OUTSIDE = 1.05  # times an area's limit


@dataclass(frozen=True)
class Zones(Shown):
    """Zones, numbered from 1 by rising relativity.

    With two maps that is the relativity of cost, and both tables also have those of frequency and
    severity.

    Attributes:
        areas: The smoothed table with `zone` and `zone_relativity`.
        zones: A row per zone, with its `relativity` and 95% limits.
        target: What they are relativities of.
        contiguous: Whether each zone was drawn in one piece.
        counts: The held-out gain by number of zones, where that was chosen.
        unmet: Which constraints could not hold.
        doubts: Where the zones should not be trusted.
        given: Whether the zones were given, and so keep their numbers.
        labels: The zones' own names, if they have any: zone n is the nth.
    """

    areas: pd.DataFrame
    zones: pd.DataFrame
    target: Target
    contiguous: bool
    counts: pd.DataFrame | None
    unmet: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    given: bool = False
    labels: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """The constraints that are `unmet`, and the `doubts`."""
        return (*self.unmet, *self.doubts)

    @property
    def two_maps(self) -> bool:
        """Whether frequency and severity each have a map."""
        return "severity_relativity" in self.zones

    def of_frequency(self) -> "Zones":
        """With two maps, the same zones with frequency's relativities; else these as they are."""
        if not self.two_maps:
            return self
        both = ["lower", "upper", "frequency_relativity", "severity_relativity"]
        zones = self.zones.assign(relativity=self.zones["frequency_relativity"])
        areas = self.areas.assign(
            relativity=self.areas["frequency_relativity"],
            zone_relativity=zones["relativity"].to_numpy()[self.areas["zone"] - 1],
        )
        return replace(
            self, areas=areas.drop(columns=both), zones=zones.drop(columns=both), target="frequency"
        )

    def plot(self, ax: "Axes | None" = None, *, areas: pd.DataFrame | None = None) -> "Axes":
        """Draw each zone's relativity, with its limits and exposure.

        Args:
            ax: The axes to draw on. Default: a new figure.
            areas: The canonical areas, to draw it as a map.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        return plots.zones(self, ax, areas)

    def _shown_table(self) -> pd.DataFrame:
        shown = ["zone", "areas", "exposure", "relativity", "lower", "upper"]
        return labelled(self.zones, self.labels).filter(shown)  # `of_frequency` has no limits


@warns()
def draw_zones(
    smoothed: Smoothed,
    *,
    zones: int | Literal["auto"] = 20,
    banding: Banding = "equal_exposure",
    contiguous: sparse.csr_array | None = None,
    min_exposure: float = 0.0,
    rules: ZoneRules | None = None,
) -> Zones:
    """Cut the smoothed relativities into zones.

    Each fold is placed in zones drawn without it. Those held-out claims set how far the zones'
    smoothed means are stretched or flattened and, for bands, how far each departs from that line.
    With two maps the zones are cut on cost, frequency alone is stretched, and no zone departs: the
    folds' zones of cost hold different areas, so a departure would be mostly chance. Nor does one
    depart where weather moves its areas together.

    Args:
        smoothed: The result of `smooth`.
        zones: The number of zones, or "auto". Contiguity, `min_exposure` and `rules` come before
            it.
        banding: Whether bands have equal exposure, or are as even within as can be.
        contiguous: The areas' `adjacency`, for zones that are each in one piece.
        min_exposure: The least exposure in a zone.
        rules: Any further rules.

    Returns:
        The zones and their relativities.
    """
    table, residuals = smoothed.areas, smoothed.residuals
    zoning = Zoning(table["exposure"].to_numpy(float), banding, contiguous, min_exposure, rules)
    counts = None
    if zones == "auto":
        counts = _gain_by_count(zoning, smoothed)
        zones = int(counts.loc[counts["chosen"], "zones"].iloc[0])

    effect = np.log(table["relativity"].to_numpy(float))
    zone = zoning.draw(effect, [zones])[0]
    size = int(zone.max()) + 1
    fresh = []
    for fold, values, cost in zip(
        residuals.rating, smoothed.held_out, _held_out(smoothed), strict=True
    ):
        own = zoning.draw(cost, [size], quick=True)[0] if residuals.cross_fitted else zone
        fresh.append((fold.held_out.pooled(own), zoning.means(values, own)))
    same_zones = contiguous is None or not residuals.cross_fitted
    first = np.log(table.get("frequency_relativity", table["relativity"]).to_numpy(float))
    severity = zoning.means(effect, zone) - zoning.means(first, zone)  # zero with one map
    level, observed = _relativities(
        zoning.means(first, zone),
        fresh,
        same_zones=same_zones,
        departures=smoothed.severity is None and not residuals.weather,
    )
    if smoothed.anchored:  # a stretch would move today's rates on less than the map's own proof
        level = zoning.means(first, zone)
    level += severity
    if contiguous is None:
        level = isotonic_regression(level, weights=np.bincount(zone, zoning.exposure)).x
    order = np.argsort(level, kind="stable")
    zone = np.argsort(order)[zone]
    level, observed, severity = level[order], observed[order], severity[order]
    level -= residuals.everything.level((level - severity)[zone])

    held_out = np.sum([fold.held_out.information for fold in residuals.rating], axis=0)
    claims = np.bincount(zone, held_out) * np.exp(
        (level - severity) * (2 - residuals.everything.power)
    )
    margin = Z_95 / np.sqrt(claims + 1)
    if residuals.weather:
        margin = np.maximum(margin, margin_between_years(residuals.tuning, zone))
    if smoothed.severity is not None:
        own = smoothed.severity.areas
        margins = np.log(own["upper"] / own["relativity"]).to_numpy()
        margin = np.hypot(margin, zoning.means(margins, zone))
    unmet = unmet_constraints(zoning, zones, zone, table["area"])
    drawn = tabulate(smoothed, zone, level=level, severity=severity, margin=margin)
    return replace(
        drawn,
        zones=drawn.zones.assign(held_out_ratio=observed),
        contiguous=contiguous is not None,
        counts=counts,
        unmet=unmet,
    )


def tabulate(
    smoothed: Smoothed,
    zone: Ints,
    *,
    level: Floats,
    severity: Floats,
    margin: Floats,
    gain: float = 0.0,
) -> Zones:
    """The tables of zones that have been rated, with the doubts that they raise.

    Args:
        smoothed: The areas' relativities.
        zone: Each area's zone, from 0.
        level: Each zone's log relativity.
        severity: The part of it that is severity's, where there are two maps.
        margin: Half the width of its 95% interval.
        gain: The deviance that the zones save beyond what the maps do.
    """
    table, target = smoothed.areas, smoothed.residuals.target
    summary = pd.DataFrame(
        {
            "zone": np.arange(1, len(level) + 1),
            "areas": np.bincount(zone),
            "exposure": np.bincount(zone, table["exposure"]),
            "relativity": np.exp(level),
            "lower": np.exp(level - margin),
            "upper": np.exp(level + margin),
            "held_out_ratio": np.nan,
            "actual": np.bincount(zone, table["actual"]),
            "expected": np.bincount(zone, table["expected"]),
        }
    )
    if smoothed.severity is not None:
        summary["frequency_relativity"] = np.exp(level - severity)
        summary["severity_relativity"], target = np.exp(severity), "pure_premium"
    rated = table.assign(zone_relativity=np.exp(level)[zone])
    rated.insert(rated.columns.get_loc("relativity"), "zone", zone + 1)
    return Zones(
        rated, summary, target, False, None, (), _doubts(smoothed, rated, len(level), gain)
    )


def _held_out(smoothed: Smoothed) -> Sequence[Floats]:
    """For each rating fold, the log relativities on which zones are cut without it."""
    if smoothed.severity is None:
        return smoothed.held_out
    return list(np.add(smoothed.held_out, smoothed.severity.held_out))


def _doubts(smoothed: Smoothed, areas: pd.DataFrame, zones: int, gain: float) -> tuple[str, ...]:
    doubts = []
    gain += smoothed.gain + (max(smoothed.severity.gain, 0.0) if smoothed.severity else 0.0)
    if zones > 1 and gain < _TOLD_APART:
        doubts.append(
            "This book cannot tell its zones from no territory: on held-out claims the map saves "
            f"a deviance of {gain:.1f}, and chance can save {_TOLD_APART:g}. Their differences "
            "may be noise. Add years of data, or rate in one zone."
        )
    charged = areas["zone_relativity"]
    beyond = np.maximum(charged / areas["upper"], areas["lower"] / charged)
    if len(far := areas[beyond > _FAR_OUTSIDE]):
        worst = far.loc[beyond[far.index].idxmax()]
        doubts.append(
            f"{len(far):,} area(s) get a zone's rate far outside their own 95% limits. Area "
            f"{worst['area']} is charged {worst['zone_relativity'] / worst['relativity']:.0%} of "
            "its indication. Allow more or smaller zones, cut as optimal bands, or rate by area."
        )
    return tuple(doubts)


def _relativities(
    means: Floats, fresh: Sequence[tuple[Experience, Floats]], *, same_zones: bool, departures: bool
) -> tuple[Floats, Floats]:
    """The zones' log relativities, and their held-out A/E where the folds' zones correspond."""
    parts = [(experience, values[:, None]) for experience, values in fresh]
    slope = max(float(regress(parts, np.ones(1), np.full(1, 0.5))[0][0]), 0.0)
    alike = [(e, values) for e, values in fresh if same_zones and len(values) == len(means)]
    if not alike:
        return slope * means, np.full(len(means), np.nan)
    actual, expected = (
        np.sum([getattr(e, x) for e, _ in alike], 0) for x in ("actual", "expected")
    )
    observed = divide(actual, expected, otherwise=np.nan)
    if not departures:
        return slope * means, observed
    lined = [experience.given(slope * values) for experience, values in alike]
    seen = np.sum([experience.evidence for experience in lined], axis=0)
    due = np.sum([experience.information for experience in lined], axis=0)
    return slope * means + credible_departure(seen, due), observed


def _gain_by_count(zoning: Zoning, smoothed: Smoothed) -> pd.DataFrame:
    exposed, total = int((zoning.exposure > 0).sum()), zoning.exposure.sum()
    counts = [c for c in COUNTS if c == 1 or (c <= exposed and c * zoning.min_exposure <= total)]
    if zoning.graph is not None:  # each part of the map takes a zone
        fewest = max(zoning.parts(zoning.graph)[0], 1)
        counts = sorted({max(count, fewest) for count in counts})
    gain, possible = np.zeros(len(counts)), np.ones(len(counts), dtype=bool)
    for number, cost in enumerate(_held_out(smoothed)):
        for at, zone in enumerate(zoning.draw(cost, counts, quick=True)):
            for one in maps_of(smoothed):
                fold = one.residuals.rating[number]
                zoned = zoning.means(one.held_out[number], zone)[zone]
                gain[at] += fold.held_out.gain(zoned - fold.train.level(zoned)).sum()
            possible[at] &= zone.max() + 1 == counts[at]
    table = pd.DataFrame({"zones": counts, "gain": gain.round(9)})[possible]
    best = table["gain"].max()  # below nil only if one zone is not among the choices
    enough = table["gain"] >= min(_ENOUGH * best, best)
    return table.assign(chosen=table.index == enough.idxmax()).reset_index(drop=True)


def stability(before: Zones, after: Zones) -> pd.DataFrame:
    """How far areas move between two sets of zones.

    Args:
        before: The earlier zones.
        after: The later ones, which give the exposure.

    Returns:
        By the number of zones moved: the areas, exposure and its share, and the change in
        relativity.
    """
    both = after.areas.merge(before.areas, on="area", suffixes=("", "_before"))
    change = both["zone_relativity"] / both["zone_relativity_before"] - 1
    moves = pd.DataFrame(
        {
            "move": both["zone"] - both["zone_before"],
            "areas": 1,
            "exposure": both["exposure"],
            "mean_change": change * both["exposure"],
            "mean_absolute_change": change.abs() * both["exposure"],
        }
    )
    table = moves[moves["exposure"] > 0].groupby("move", as_index=False).sum()
    for column in ("mean_change", "mean_absolute_change"):
        table[column] /= table["exposure"]
    table.insert(3, "share", table["exposure"] / table["exposure"].sum())
    return table
