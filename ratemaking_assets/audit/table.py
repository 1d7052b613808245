"""The audit of a plain table of areas, with no study."""

from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.audit.gap import Gap, PremiumCurve, gap_from_losses
from ratemaking_assets.audit.shares import experience_by, share_bands
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.display import Shown
from ratemaking_assets.errors import InputError, Problem, nearest

_LEAST_AREAS = 3  # on each side, for a curve
_NOISY = 0.5  # a correlation of risk with premium below this suggests noise in the risk


@dataclass(frozen=True)
class TableAudit(Shown):
    """What `audit_table` finds.

    Attributes:
        ratio: The group's premium over what other areas pay at the same risk.
        lower: Its lower 95% limit, from resampling areas.
        upper: Its upper 95% limit.
        unmatched_ratio: The same without matching on risk. With `risk`, this is ProPublica's
            figure: each side's curve is averaged over that side's own areas.
        bands: Exposure, premium, cost and loss ratio by band of share.
        warnings: What was left out, and what is doubtful.
    """

    ratio: float
    lower: float
    upper: float
    unmatched_ratio: float
    bands: pd.DataFrame
    warnings: tuple[str, ...]

    def _shown_table(self) -> pd.DataFrame:
        return self.bands


@warns()
def audit_table(
    table: pd.DataFrame,
    *,
    premium: str = "premium",
    share: str = "share",
    risk: str | None = None,
    losses: str | None = None,
    exposure: str | None = None,
    above: float = 0.5,
    min_risk: float | None = None,
    seed: int = 0,
) -> TableAudit:
    """Compare the premium of areas with a high share of a group with that of others, at equal risk.

    Name either `risk` or `losses`.

    Args:
        table: A row for each area.
        premium: The column of premium per unit of exposure.
        share: The column of the group's share, from 0 to 1 or from 0 to 100.
        risk: A column of expected cost per unit of exposure, which is taken to be exact. Premium
            is compared along a smooth curve of it.
        losses: A column of observed cost per unit of exposure, from claims that did not make the
            rates. It may be noisy. Loss ratios are compared.
        exposure: A column of weights. By default all areas count alike.
        above: The share, as a fraction, above which an area is in the group.
        min_risk: Compare only areas whose `risk` is over this. The curves use all areas.
        seed: Seeds the resampling.

    Returns:
        The ratio with its limits, and the experience by band of share.
    """
    cost = risk or losses
    if cost is None or (risk and losses):
        raise InputError("Name either `risk`, an expected cost, or `losses`, an observed one.")
    if losses and min_risk is not None:
        raise InputError("min_risk needs `risk`: choosing areas by their losses biases the ratio.")
    names = {"premium": premium, "risk": cost, "share": share}
    areas, warnings = _usable(table, names | ({"weight": exposure} if exposure else {}))
    group = (areas["share"] > above).to_numpy()
    if group.all() or not group.any():
        message = f"{'every' if group.any() else 'no'} area has a share over {above:g}."
        raise InputError(Problem(message, "Set `above` to a fraction between them.", column=share))
    weight = areas["weight"].to_numpy()
    amounts = pd.DataFrame(
        {"exposure": weight, "premium": areas["premium"] * weight, "losses": areas["risk"] * weight}
    )
    if risk:
        gap, unmatched = _along_curves(areas[group], areas[~group], min_risk, seed, warnings)
    else:
        gap = gap_from_losses(amounts.assign(fixed=0.0, area=areas.index), group, units={"area": 1})
        inside, outside = (amounts[side].sum() for side in (group, ~group))
        relative = inside / outside
        unmatched = relative["premium"] / relative["exposure"]
        if not np.isfinite(astuple(gap)).all():
            warnings.append("The group or the rest has too few areas with losses to be measured.")
    bands = experience_by(amounts, share_bands(areas["share"].to_numpy(), weight, above))
    return TableAudit(gap.ratio, gap.lower, gap.upper, float(unmatched), bands, tuple(warnings))


def _usable(table: pd.DataFrame, names: dict[str, str]) -> tuple[pd.DataFrame, list[str]]:
    """The complete rows as `premium, risk, share, weight`, with the share as a fraction."""
    areas = pd.DataFrame({"weight": np.ones(len(table))})
    for role, name in names.items():
        if name not in table:
            raise InputError(Problem("no such column.", nearest(name, table.columns), column=name))
        given = table[name].reset_index(drop=True)
        areas[role] = pd.to_numeric(given, errors="coerce").astype(float)
        most = 100 if role == "share" else np.finfo(float).max
        if (bad := given.notna() & ~areas[role].between(0, most)).any():
            allowed = "from 0 to 100" if role == "share" else "of zero or more"
            rows = (bad.index[bad] + 1).tolist()
            raise InputError(Problem(f"needs a number {allowed}.", "", column=name, rows=rows))
    if areas["share"].max() > 1:
        areas["share"] /= 100
    kept = areas.notna().all(axis=1) & (areas["weight"] > 0)
    lost = f"{(~kept).sum():,} row(s) lack a value or have no exposure, and are left out."
    return areas[kept].reset_index(drop=True), [] if kept.all() else [lost]


def _along_curves(
    group: pd.DataFrame, rest: pd.DataFrame, min_risk: float | None, seed: int, warnings: list[str]
) -> tuple[Gap, float]:
    """The gap at equal risk, and the ratio of the two curves' means over their own areas."""
    least = -np.inf if min_risk is None else min_risk
    own, others = (side[side["risk"] > least] for side in (group, rest))
    # Beyond the other areas' range of risk there is no premium to compare with.
    matched = own[own["risk"].between(rest["risk"].min(), rest["risk"].max())]
    if min(len(matched), len(others)) < _LEAST_AREAS:
        message = f"fewer than {_LEAST_AREAS} areas of the group and of the rest have like risks."
        raise InputError(Problem(message, "Change `above` or `min_risk`, or compare `losses`."))
    if len(matched) < len(own):
        warnings.append(
            f"{len(own) - len(matched):,} of the group's {len(own):,} areas have a risk beyond "
            "that of every other area, and are not in the ratio."
        )
    varies = rest["risk"].nunique() > 1 and rest["premium"].nunique() > 1
    if varies and (correlation := rest["risk"].corr(rest["premium"])) < _NOISY:
        warnings.append(
            f"Outside the group, premium and risk have a correlation of only {correlation:.2f}. If "
            "that is noise in the risk, it exaggerates the gap: pass the column as `losses` to "
            "see a ratio that noise does not bias."
        )
    curve = PremiumCurve(rest)
    return curve.gap(matched, seed=seed), PremiumCurve(group).mean(own) / curve.mean(others)
