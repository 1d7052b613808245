"""What is known of an area before smoothing, and what is added to it afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ratemaking_assets.core.arrays import Z_95, Floats
from ratemaking_assets.territory.experience import Experience, Fold, divide, regress

_COVARIATE_SD = 0.3  # prior s.d. of the log relativity per s.d. of a geodemographic factor


@dataclass(frozen=True)
class Complement:
    """A relativity by area to smooth towards, in place of the portfolio average.

    Where it was built on its region's level in the same claims, give `region`: each fold then
    swaps that level for the one without its held-out claims, which keeps validation honest.
    One that is `in_force` stands until held-out claims bear out a departure from it. It is then a
    relativity of cost, of which a second map takes the part `severity`.
    """

    relativity: Floats
    region: pd.Series | None = None
    in_force: bool = False
    severity: Floats | None = None

    def by_map(self) -> tuple["Complement", "Complement | None"]:
        """The complement of the map of frequency, and that of severity's if it has one."""
        if not self.in_force:
            return self, None
        severity = np.ones(len(self.relativity)) if self.severity is None else self.severity
        frequency = Complement(self.relativity / severity, in_force=True)
        return frequency, Complement(severity, in_force=True)

    def effect(self, train: Experience, whole: Experience) -> Floats:
        known = np.nan_to_num(self.relativity, nan=1.0)
        effect = np.log(known if self.in_force else np.clip(known, 0.2, 5.0))
        if self.region is None:
            return np.asarray(effect)
        return np.asarray(effect + self._level(train) - self._level(whole))

    def variance(self, whole: Experience) -> Floats | float:
        """The sampling variance of the region's level, which a smoother takes as known."""
        return 0.0 if self.region is None else 1 / (self._by_region(whole.information) + 1)

    def _level(self, experience: Experience) -> Floats:
        seen, due = self._by_region(experience.evidence), self._by_region(experience.information)
        return np.log(np.clip(divide(seen, due, otherwise=1.0), 0.2, 5.0))

    def _by_region(self, values: Floats) -> Floats:
        group = pd.factorize(self.region, use_na_sentinel=False)[0]
        return np.asarray(np.bincount(group, values)[group])


def fit_factors(experience: Experience, scores: pd.DataFrame) -> pd.DataFrame:
    """A log-linear model of the residual on geodemographic `scores`, a row per factor.

    The p-values take areas as independent, which flatters any factor that varies smoothly.
    """
    size = scores.shape[1]
    parts = [(experience, scores.to_numpy(float))]
    estimate, error = regress(parts, np.zeros(size), np.full(size, _COVARIATE_SD))
    return pd.DataFrame(
        {
            "factor": list(scores.columns),
            "estimate": estimate,
            "relativity": np.exp(estimate),
            "lower": np.exp(estimate - Z_95 * error),
            "upper": np.exp(estimate + Z_95 * error),
            "p_value": 2 * ndtr(-np.abs(estimate / error)),
        }
    )


def recalibrate(
    folds: Sequence[Fold], effects: Sequence[Floats], scores: Floats, *, slope_sd: float
) -> list[Floats]:
    """Regress held-out claims on the values smoothed without them, and on `scores`.

    This is Anderson's remodelling on fresh data, which expands residuals that smoothing squashed
    and flattens those that are noise. The first coefficient is the smoothed value's. There is one
    set from all folds but k for each k, and last the set from all of them.
    """
    parts = [
        (fold.held_out.take(seen), np.column_stack([effect, scores])[seen])
        for fold, effect in zip(folds, effects, strict=True)
        for seen in [fold.held_out.information > 0]
    ]
    mean = np.append(1.0, np.zeros(scores.shape[1]))
    spread = np.append(slope_sd, np.full(scores.shape[1], _COVARIATE_SD))
    betas = [regress(parts[:k] + parts[k + 1 :], mean, spread)[0] for k in range(len(parts) + 1)]
    return [np.append(max(beta[0], 0.0), beta[1:]) for beta in betas]
