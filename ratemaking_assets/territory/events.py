"""Storms: a cluster of areas whose claims in one year stand far above their other years."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtri, xlogy

from ratemaking_assets.core.arrays import Bools, Floats, Ints, totals
from ratemaking_assets.territory.experience import divide

_FALSE_ALARMS = 0.01  # the most probability of finding an event in a book that has none
_TIMES_USUAL = 1.5  # the least that an event multiplies its areas' usual frequency by
_TIMES_NEXT = 1.25  # likewise over the years on either side, and over the portfolio
_TIMES_WORST = 2.0  # in standard errors, over the worst cluster of the median year
_FRINGE = 1.5  # standard errors by which a further ring must be raised to join the event
_MOST_EVENTS = 10
_NAMED = 12  # areas in a sentence
_STEADY = 30  # claims a year with which a disc's level can be told


def find_events(
    centres: Floats | None,
    claims: Floats,
    expected: Floats,
    *,
    dispersion: float,
    heavy_tailed: bool = False,
) -> Ints:
    """Scan discs of neighbouring places for events, in the manner of Kulldorff's scan statistic.

    Args:
        centres: a point in km for each place. Without them, each place is scanned alone.
        claims: a row per place and a column per year.
        expected: likewise, before territory.
        dispersion: the variance of the claims over their mean.
        heavy_tailed: whether the claims are really losses. Every year then has clusters beyond a
            count's chance, so an event must also stand far above the worst of a usual year.

    Returns:
        For each place and year the number of its event from 1, or 0. A place that is struck in
        several years is in none: that is its climate, and is rated.
    """
    events = np.zeros(claims.shape, dtype=np.int64)
    places, years = claims.shape
    if years < 2 or places < 4:
        return events
    sizes, nearest = np.ones(1, dtype=np.int64), np.arange(places)[:, None]
    if centres is not None:
        sizes = np.unique(np.geomspace(1, places // 4, 14).round().astype(int))
        nearest = KDTree(centres).query(centres, k=np.arange(sizes[-1]) + 1)[1]
    threshold = -ndtri(_FALSE_ALARMS / (places * len(sizes) * years))
    for number in range(1, _MOST_EVENTS + 1):
        # By centre, size of disc and year, without the events found so far.
        seen, due = (
            np.where(events > 0, 0.0, table)[nearest].cumsum(axis=1)[:, sizes - 1]
            for table in (claims, expected)
        )
        due = due * _usual_levels(seen, due)
        excess = _excess(seen, due)
        # Where weather moves every year's claims, only what stands out from that is an event.
        usual = np.quantile(np.abs(excess), 1 / 3, axis=(0, 2), keepdims=True) / ndtri(2 / 3)
        standing = excess / np.maximum(usual, np.sqrt(dispersion))
        if heavy_tailed and number == 1:
            worst = standing.max(axis=(0, 1))
            threshold = max(threshold, _TIMES_WORST * np.median(np.sort(worst)[:-1]))
        score = np.where(_sudden(seen, due), standing, 0)
        centre, size, year = map(int, np.unravel_index(score.argmax(), score.shape))
        if score[centre, size, year] < threshold:
            break
        rings = _excess(np.diff(seen[centre], axis=0), np.diff(due[centre], axis=0))[:, year]
        while size < len(rings) and rings[size] > _FRINGE * np.sqrt(dispersion):
            size += 1
        disc = nearest[centre, : sizes[size]]
        events[disc[events[disc, year] == 0], year] = number
    events[(events > 0).sum(axis=1) > 1] = 0
    return events


def find_regional_events(
    region: Ints, claims: Floats, expected: Floats, *, dispersion: float, heavy_tailed: bool = False
) -> Ints:
    """As `find_events` without a map: first each `region` of places as a whole, then each place."""
    by_region = np.eye(region.max() + 1)[:, region]
    scan = partial(find_events, None, dispersion=dispersion, heavy_tailed=heavy_tailed)
    wide = scan(by_region @ claims, by_region @ expected)[region]
    local = scan(claims * (wide == 0), expected * (wide == 0))
    return np.where(local > 0, local + wide.max(), wide)


def event_table(policies: pd.DataFrame, due: Floats, event: Ints) -> pd.DataFrame:
    """Each area and year of an event, with the claims that it would usually have had.

    `due` is each row's expected claims before territory, and `event` its event's number or 0.
    Without claim counts, `due` is losses, and the table has `usual_cost` for the claims.
    """
    area = pd.factorize(policies["area"])[0]
    year = pd.factorize(policies["year"])[0]
    has_counts, struck = "claim_count" in policies, event > 0
    claims = policies["claim_count" if has_counts else "claim_amount"].to_numpy(float)
    one = 1.0 if has_counts else 1e-6 * due.sum()  # keeps a level above zero
    # The year's level away from the events, and each event's areas' level in their other years.
    quiet_claims, quiet_due = claims * ~struck, due * ~struck
    usual = due * ((totals(year, quiet_claims) + one) / (totals(year, quiet_due) + one))[year]
    for number in np.unique(event[struck]):
        otherwise = np.isin(area, area[event == number]) & ~struck
        usual[event == number] *= (claims[otherwise].sum() + one) / (usual[otherwise].sum() + one)

    rows = policies[struck]
    table = rows[["year", "exposure"]].assign(
        event=event[struck],
        area=rows["area"].astype(str),
        claims=claims[struck],
        usual_claims=usual[struck],
    )
    if "claim_amount" in rows:
        table["cost"] = rows.filter(["claim_amount", "excess_amount"]).sum(axis=1)
    if not has_counts:
        table = table.drop(columns="claims").rename(columns={"usual_claims": "usual_cost"})
    return table.groupby(["event", "year", "area"], as_index=False).sum()


def no_worse_than_usual(events: pd.DataFrame) -> Ints:
    """The numbers of those in an `event_table` that are no events after all.

    Where the heart of a cluster is struck in several years, and so is rated, only its fringe is
    left. That may have had a good year.
    """
    measure = "claims" if "claims" in events else "cost"
    sums = events.groupby("event")[[measure, f"usual_{measure}"]].sum()
    return np.asarray(sums.index[sums[measure] <= sums[f"usual_{measure}"]], dtype=np.int64)


def describe_events(events: pd.DataFrame) -> list[str]:
    """A sentence for each event in the table of a fit's `weights`."""
    sentences = []
    for (_, year), event in events.groupby(["event", "year"]) if len(events) else ():
        measure = "claims" if "claims" in event else "cost"
        seen, usual = event[measure].sum(), event[f"usual_{measure}"].sum()
        had = f"{seen:,.0f} claims" if "claims" in event else f"losses of {seen:,.0f}"
        worst = event.sort_values(measure, ascending=False, kind="stable")["area"]
        areas = ", ".join(worst.head(_NAMED)) + (", …" if len(worst) > _NAMED else "")
        sentences.append(
            f"In {year}, {len(event):,} neighbouring area(s) ({areas}) had {had} where "
            f"{usual:,.0f} are usual. As an event, that year of theirs is left out of the "
            "relativities and loaded evenly: see events.csv. To rate it, set "
            'territory.events = "keep" and split = "time".'
        )
    return sentences


def _usual_levels(seen: Floats, due: Floats) -> Floats:
    """Each year's level in the median disc. The portfolio's own is raised by a large event."""
    steady = np.flatnonzero(np.median(due, axis=0).min(axis=-1) >= _STEADY)
    if not len(steady):
        return np.ones(due.shape[-1])
    seen, due = seen[:, steady[0]], due[:, steady[0]]
    fair = due * divide(seen.sum(axis=1), due.sum(axis=1))[:, None]
    return np.asarray(np.median(divide(seen, fair, otherwise=1.0), axis=0))


def _excess(seen: Floats, due: Floats) -> Floats:
    """By how many standard errors each year, on the last axis, stands above the others.

    It is the signed root of the binomial deviance, which the place's own level does not enter.
    """
    total = seen.sum(axis=-1, keepdims=True)
    fair = total * divide(due, np.broadcast_to(due.sum(axis=-1, keepdims=True), due.shape))
    rest, fair_rest = np.maximum(total - seen, 0), total - fair
    deviance = xlogy(seen, divide(seen, fair, otherwise=1.0))
    deviance += xlogy(rest, divide(rest, fair_rest, otherwise=1.0))
    return np.asarray(np.sign(seen - fair) * np.sqrt(2 * np.maximum(deviance, 0)))


def _sudden(seen: Floats, due: Floats) -> Bools:
    """Which years are far above the rest, and not the end of a gradual rise."""
    level = divide(seen, due)
    others = divide(seen.sum(axis=-1, keepdims=True) - seen, due.sum(axis=-1, keepdims=True) - due)
    padded = np.pad(level, ((0, 0), (0, 0), (1, 1)))
    adjacent = np.maximum(np.maximum(padded[..., :-2], padded[..., 2:]), 1.0)
    return np.asarray((level >= _TIMES_USUAL * others) & (level >= _TIMES_NEXT * adjacent))
