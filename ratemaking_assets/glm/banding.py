"""Bands for a GLM from a GAM's effects (Henckaerts et al., 2018; Staudt and Wagner, 2021)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.levels import finite
from ratemaking_assets.glm.gam import GAM
from ratemaking_assets.glm.gam_fit import Block, Family, Response
from ratemaking_assets.glm.gam_terms import SPATIAL, Curve

# The paper's grid.
ALPHAS = (*np.arange(1, 10, 0.5).tolist(), *range(10, 100, 5), *range(100, 1000, 50))
MAX_CLASSES = 15
_STRAIGHT_EDF = 1.1
_SAMPLE = 500_000
_BAND_CLAIMS = 30

Cuts = tuple[float, ...]


@dataclass(frozen=True)
class Banding:
    """Upper-inclusive `cuts` by factor, and `spatial_cuts` on the GAM's spatial effect.

    `linear` factors have a straight effect and need no bands. `trail` has a row per candidate:
    `term, alpha, classes, bic, chosen`.
    """

    cuts: Mapping[str, Cuts]
    linear: tuple[str, ...]
    spatial_cuts: Cuts | None
    trail: pd.DataFrame


def natural_breaks(values: ArrayLike, classes: int) -> Cuts:
    """Fisher's exact least-squares classes of `values`, as cuts halfway between them.

    Args:
        values: The numbers to class.
        classes: The number of classes.

    Returns:
        The rising cuts.

    >>> natural_breaks([1, 2, 3, 11, 12, 30], 3)
    (7.0, 21.0)
    """
    import ckwrap

    ordered = np.sort(np.asarray(values, dtype=float))
    classes = min(classes, len(np.unique(ordered)))
    if classes < 2:
        return ()
    starts = np.flatnonzero(np.diff(ckwrap.ckmeans(ordered, classes).labels)) + 1
    return tuple(((ordered[starts - 1] + ordered[starts]) / 2).tolist())


def best_partitions(
    effect: Floats, weight: Floats, *, most: int = MAX_CLASSES, min_share: float = 0.0
) -> list[tuple[float, Ints]]:
    """For 1, 2, ... classes of consecutive values: the least weighted MSE, and where each starts.

    Dynamic programming finds the exact optimum. A class holds at least `min_share` of the weight.

    >>> best_partitions(np.array([0.0, 0, 5, 5]), np.ones(4))[1]
    (0.0, array([0, 2]))
    """
    share = weight / weight.sum()
    centred = effect - share @ effect
    mass, first, second = (np.append(0, np.cumsum(share * centred**power)) for power in range(3))
    held = mass - mass[:, None]  # from value i up to, but not including, value j
    allowed = held > max(min_share - 1e-12, 0)
    spread = second - second[:, None] - (first - first[:, None]) ** 2 / np.where(allowed, held, 1)
    cost = np.where(allowed, np.maximum(spread, 0), np.inf)
    partitions: list[tuple[float, Ints]] = []
    best, pointers = cost[0], [np.zeros(len(mass), dtype=np.int64)]
    while len(partitions) < most and np.isfinite(best[-1]):
        starts = [len(effect)]
        for pointer in reversed(pointers):
            starts.append(int(pointer[starts[-1]]))
        partitions.append((float(best[-1]), np.array(starts[:0:-1], dtype=np.int64)))
        total = best[:, None] + cost
        best = total.min(axis=0)
        pointers.append(total.argmin(axis=0))
    return partitions


def penalised_classes(mse: Sequence[float], *, rows: float, alpha: float) -> int:
    """The number of classes l that minimises n·log(MSE) + 4·α·(l + 1)·log n; `mse` is by l."""
    errors = np.maximum(mse, max(1e-12 * mse[0], 1e-300))
    classes = np.arange(1, len(errors) + 1)
    return int(np.argmin(rows * np.log(errors) + 4 * alpha * (classes + 1) * np.log(rows))) + 1


def band_effects(
    gam: GAM,
    data: pd.DataFrame,
    response: Response,
    *,
    min_share: float = 0.01,
    fewest: int = 1,
    keep_straight: bool = True,
    penalty: float | None = None,
) -> Banding:
    """Band each effect of a `gam` that was fitted on `data` and `response`.

    For each α the penalty's optimal classes replace that one smooth, and the α with the lowest BIC
    wins; for the surface, the number of natural breaks does. Outside the Gaussian family BIC is
    that of the working model. Factors with cuts in `gam.factors.bands` keep them. `penalty` is the
    price of a coefficient, by default log n. A class holds at least `min_share` of the volume, and
    a factor has at least `fewest` where that allows.
    """
    blocks = gam.blocks(data)
    working = response.linearised(blocks, gam.fit_)
    surcharge = 0.0 if penalty is None else penalty - float(np.log(working.rows))
    mass = response.volume
    cuts, linear, spatial_cuts = {}, [], None
    trail: list[tuple[str, float, int, float, bool]] = []
    for block in blocks:
        name, term = block.name, gam.terms_[block.name]
        effect = (block.basis @ gam.fit_.coefficients(name))[:-1]
        if name == SPATIAL:
            values = effect
            sizes = range(2, MAX_CLASSES + 1)
            options = dict.fromkeys((np.nan, natural_breaks(effect, size)) for size in sizes)
            candidates = list(options)
        elif not isinstance(term, Curve):
            continue
        elif name in gam.factors.bands:
            cuts[name] = tuple(gam.factors.bands[name])
            continue
        elif term.kind == "linear" or (keep_straight and _is_straight(gam, term)):
            linear.append(name)
            continue
        else:
            values = term.locate(finite(data[name]))[1]
            held = np.bincount(block.codes, mass, len(block.basis))[:-1].astype(float)
            candidates = list(_by_alpha(values, effect, held, working.rows, min_share, fewest))
        scores = {}
        for option in dict.fromkeys(option for _, option in candidates):
            classed = _classes(block, np.searchsorted(option, values), len(option) + 1)
            fit = working.fit([*(b for b in blocks if b is not block), classed], start=gam.fit_)
            scores[option] = fit.bic + surcharge * len(option)
        alpha, winner = min(reversed(candidates), key=lambda candidate: scores[candidate[1]])
        for a, option in candidates:
            chosen = option == winner and (name == SPATIAL or a == alpha)
            trail.append((name, a, len(option) + 1, scores[option], chosen))
        if name == SPATIAL:
            spatial_cuts = winner
        else:
            cuts[name] = winner
    table = pd.DataFrame(trail, columns=["term", "alpha", "classes", "bic", "chosen"])
    return Banding(cuts, tuple(linear), spatial_cuts, table)


def gam_bands(
    data: pd.DataFrame,
    y: ArrayLike,
    factors: Factors,
    *,
    family: Family = "poisson",
    exposure: ArrayLike | None = None,
    weight: ArrayLike | None = None,
) -> dict[str, Cuts]:
    """Cuts for each numeric factor that has none and is not linear, from a GAM on all factors.

    AIC chooses α: BIC's coarser bands predict no better than quantiles. A factor gets at least four
    bands where each can hold 1% of the volume and 30 claims' worth, since the severity GLM shares
    them. The calendar year is a control. Beyond 500,000 rows the GAM sees evenly spaced ones.

    Args:
        data: Rows with the factors.
        y: Each row's count, average amount or losses, as the family has it.
        factors: The rating factors.
        family: The GAM's family.
        exposure: Each row's exposure.
        weight: Each row's weight. By default all count alike.

    Returns:
        The upper-inclusive cuts, by factor.
    """
    wanted = [n for n in factors.numeric if n not in factors.bands and n not in factors.linear]
    if not wanted:
        return {}
    year = ("year",) if "year" in data and "year" not in factors.names else ()
    main = replace(factors, categorical=(*factors.categorical, *year), interactions=())
    rows = np.linspace(0, len(data) - 1, min(len(data), _SAMPLE)).round().astype(int)
    counts = np.asarray(y, dtype=float)
    if family == "poisson" and not counts[rows].any():
        rows = np.union1d(rows, np.flatnonzero(counts)[:1])  # a fit needs one claim
    sample = data[list(main.names)].iloc[rows]

    def sampled(values: ArrayLike | None) -> Floats | None:
        return None if values is None else np.broadcast_to(values, len(data))[rows].astype(float)

    outcome = counts[rows]
    volumes = {"exposure": sampled(exposure), "weight": sampled(weight)}
    gam = GAM(main, family, spatial=False).fit(sample, outcome, **volumes)
    response = gam.response(sample, outcome, **volumes)
    scale = len(data) / len(rows)  # what a band gains grows with the rows, and the GLM has them all
    claims = scale * response.weight @ (outcome if family == "poisson" else np.ones(len(rows)))
    banding = band_effects(
        gam,
        sample,
        response,
        min_share=float(np.clip(_BAND_CLAIMS / claims, 0.01, 0.3)),
        fewest=4,
        keep_straight=False,
        penalty=2 / scale,
    )
    return {name: banding.cuts.get(name, ()) for name in wanted}


def _is_straight(gam: GAM, term: Curve) -> bool:
    bent = term.stretched or bool(term.spikes)
    return not bent and gam.fit_.edf(term.name) - term.has_missing < _STRAIGHT_EDF


def _by_alpha(
    values: Floats, effect: Floats, mass: Floats, rows: int, min_share: float, fewest: int
) -> Iterator[tuple[float, Cuts]]:
    """The penalty's optimal cuts for each α. With many rows the grid runs on to a single class."""
    partitions = best_partitions(effect, mass, min_share=min_share)
    errors = [mse for mse, _ in partitions]
    options = [
        tuple(_round_cut(values[start - 1], values[start]) for start in starts[1:])
        for _, starts in partitions
    ]
    further = (1000 * 1.25**step for step in range(60))
    for alpha in (*ALPHAS, *(round(a) for a in further if a < rows / 30)):
        classes = max(penalised_classes(errors, rows=rows, alpha=alpha), min(fewest, len(options)))
        yield float(alpha), options[classes - 1]


def _round_cut(low: float, high: float) -> float:
    """A short number from `low` up to, but not including, `high`.

    >>> _round_cut(25.0, 26.0), _round_cut(18_730.5, 21_040.0), _round_cut(0.123, 0.135)
    (25.0, 20000.0, 0.13)
    """
    widest = -int(np.floor(np.log10(max(abs(low), abs(high)))))
    for digits in range(widest, widest + 15):
        for cut in (round(low, digits), round((low + high) / 2, digits)):
            if low <= cut < high:
                return float(cut)
    return float(low)


def _classes(block: Block, labels: Ints, count: int) -> Block:
    """`block` as a categorical term, in which missing values are a class."""
    missing = bool((block.codes == len(labels)).any())
    basis = np.eye(count + 1)[np.append(labels, count), 1 : count + missing]
    return Block(block.name, block.codes, basis, np.zeros((0, basis.shape[1])))
