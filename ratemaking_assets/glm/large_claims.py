"""The limit above which a claim sets no relativity, and what the largest claims move."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats, totals
from ratemaking_assets.core.levels import Levels
from ratemaking_assets.glm.credible import CredibleGLM
from ratemaking_assets.glm.standardise import Standardised
from ratemaking_assets.glm.terms import Term

_LEAST_MULTIPLE = 4.0  # of its expected size, below which no claim is large
_LISTED = 10
_SIZEABLE = 0.01  # the share of the claims from which a level's plain average would be read
COLUMNS = [
    *("id", "year", "area", "amount", "rated_amount", "factor", "level", "move"),
    *("uncapped_factor", "uncapped_level", "move_uncapped"),
]


def claim_limits(claims: pd.DataFrame, size: Floats, factors: Factors) -> Floats:
    """Each claim's limit: one multiple, for all claims, of its expected size.

    Of n claims about √n are capped, so that a larger book lets more of its tail speak. One limit
    for all would take most from the dearest levels and flatten severity; a multiple does not.

    Args:
        claims: the canonical claims, with the factors and `costed_claims`.
        size: the average amount of each row's claims.
        factors: what a claim's expected size may depend on.
    """
    number = claims["costed_claims"].to_numpy(float)
    rank = 1 - 1 / np.sqrt(number.sum())

    def multiple_of(expected: Floats) -> float:
        ratio = size / expected
        threshold = np.quantile(ratio, rank, weights=number, method="inverted_cdf")
        level = np.average(np.minimum(ratio, threshold), weights=number)
        return float(max(threshold, _LEAST_MULTIPLE * level))

    flat = np.full(len(size), np.average(size, weights=number))
    model = CredibleGLM(replace(factors, interactions=()), family="gamma")
    model.fit(claims, np.minimum(size, flat * multiple_of(flat)), weight=number)
    # The first limit was the same for all, and so understated the dearest levels.
    expected = model.predict(claims)
    capped = np.minimum(size, expected * multiple_of(expected))
    expected = model.refit(claims, capped, weight=number).predict(claims)
    return expected * multiple_of(expected)


def largest_claims(
    policies: pd.DataFrame,
    claims: pd.DataFrame,
    glm: Standardised,
    *,
    area_variance: pd.Series | None = None,
) -> pd.DataFrame:
    """The largest claims, and those that move a relativity most.

    Args:
        policies: the rows that `glm` was fitted on, with any `excess_amount`.
        claims: their claims, as recorded.
        glm: the fitted models.
        area_variance: by area, the variance of its log severity relativity, if severity is mapped.

    Returns:
        A row per claim, largest first. `move` is the share by which its `rated_amount` raises the
        relativity that it moves most, that of `level` of `factor`, to first order. `move_uncapped`
        is the most by which its whole `amount` raises a level's plain average claim.
    """
    if glm.severity is None or not len(claims):
        return pd.DataFrame(columns=COLUMNS)
    rows = _largest_of_each_row(policies, claims)
    expected = glm.claim_size(rows)
    whole, rated = (rows[name].to_numpy() / expected for name in ("amount", "rated_amount"))
    moves, plain = _Most(len(rows)), _Most(len(rows))
    for term in glm.severity.terms_:
        if (
            term.kind not in ("categorical", "banded")
            or term.name in glm.severity.factors_.controls
        ):
            continue
        codes = term.codes(rows)
        leverage = _against_average(glm, term)[codes]
        moves.offer(term.name, np.array(term.labels)[codes], _move(leverage, rated))
        cuts = glm.severity.factors_.pair_bands.get(term.name)
        axis = term.axes[0] if cuts is None else Levels.of(rows, term.name, cuts)
        codes = axis.codes(rows)
        others = totals(codes, rows["costed_claims"].to_numpy(float))[codes] - 1
        sizeable = others >= max(_SIZEABLE * rows["costed_claims"].sum(), 1)
        rise = np.where(sizeable, (whole - 1) / (others + 1), 0.0)
        plain.offer(term.name, np.array(axis.labels)[codes], rise)
    if area_variance is not None:
        areas = rows["area"].astype(str).to_numpy()
        leverage = area_variance.reindex(areas).to_numpy() / glm.severity.dispersion_
        # However wide the limits, no claim counts for more than in its area's plain average.
        most = _move_of_area_average(rows, expected, rated)
        moves.offer("area", areas, np.fmin(_move(leverage, rated), most))

    table = rows.reindex(columns=COLUMNS[:5]).assign(
        factor=moves.factor,
        level=moves.level,
        move=moves.move,
        uncapped_factor=plain.factor,
        uncapped_level=plain.level,
        move_uncapped=plain.move,
    )
    listed = table["amount"].nlargest(_LISTED).index.union(table["move"].nlargest(3).index)
    return table.loc[listed].sort_values(
        "amount", ascending=False, kind="stable", ignore_index=True
    )


class _Most:
    """For each claim, the largest of the moves offered so far, and whose it is."""

    def __init__(self, claims: int) -> None:
        self.factor, self.level = np.full((2, claims), "", dtype=object)
        self.move = np.zeros(claims)

    def offer(self, factor: str, levels: np.typing.NDArray[np.str_], move: Floats) -> None:
        larger = move > self.move
        self.factor[larger], self.level[larger] = factor, levels[larger]
        self.move[larger] = move[larger]


def _move(leverage: Floats, ratio: Floats) -> Floats:
    """The relativity with a claim of `ratio` times the fitted size, over that without, less 1."""
    fall = leverage * (ratio - 1) / np.maximum(1 - leverage, 0.5)
    return np.asarray(1 / (1 - np.minimum(fall, 0.99)) - 1)


def _move_of_area_average(rows: pd.DataFrame, expected: Floats, rated: Floats) -> Floats:
    """The area's average claim with each `rated` one, over that without, less 1.

    Sizes are multiples of the `expected`. An area's only claim is measured against that.
    """
    own = pd.DataFrame({"size": rows["claim_amount"] / expected, "claims": rows["costed_claims"]})
    size, claims = own.groupby(rows["area"], observed=True).transform("sum").to_numpy(float).T
    without = np.where(claims > 1, (size - rated) / np.maximum(claims - 1, 1), 1.0)
    return np.asarray(size / claims / np.maximum(without, 1e-9) - 1)


def _against_average(glm: Standardised, term: Term) -> Floats:
    """The leverage of a claim on its level's log severity, against the factor's average."""
    assert glm.severity is not None
    share = term.weights / term.weights.sum()
    if len(share) > 1 / _SIZEABLE:  # the average of so many levels is as good as known
        share = np.where(share >= _SIZEABLE, share, 0.0)
        share /= share.sum() or 1.0
    average = sparse.csr_array(share[None])[np.zeros(len(share), dtype=int)]
    contrasts = sparse.csr_array(sparse.eye_array(len(share)) - average)
    return glm.severity.leverage_on(term.name, contrasts)


def _largest_of_each_row(policies: pd.DataFrame, claims: pd.DataFrame) -> pd.DataFrame:
    """The policy rows with a cost, with the `amount` and `rated_amount` of their largest claim."""
    rows = policies[policies["costed_claims"] > 0].set_index("record")
    excess = rows.get("excess_amount", 0.0 * rows["claim_amount"])
    own = claims[["record", "claim_amount", "costed_claims"]]
    own = own.assign(size=own["claim_amount"] / own["costed_claims"])
    own = own.sort_values("size", ascending=False, kind="stable")
    by_row = own.groupby("record")
    # Trend and development scale all of a row's claims alike.
    scale = (rows["claim_amount"] + excess) / by_row["claim_amount"].sum()
    # The limit is the level to which the dearest claims fall once the row's excess is taken off.
    kept = by_row["claim_amount"].cumsum() - (excess / scale).reindex(own["record"]).to_numpy()
    limit = (kept / by_row["costed_claims"].cumsum()).groupby(own["record"]).max()
    largest = by_row["size"].first()
    return rows.assign(amount=largest * scale, rated_amount=limit * scale).reset_index()
