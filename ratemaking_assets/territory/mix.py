"""The factors that follow the map, such as street parking, and their average in each place.

A shrunk field leaves part of the map to any such factor. With the factor's average by place in the
model, its own effect is measured within places alone (Mundlak, 1978). That average also tells the
smoothers something of a place that has few claims.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints, totals
from ratemaking_assets.evaluation.splits import policy_draw
from ratemaking_assets.glm import GLM
from ratemaking_assets.territory.experience import divide

_MOST = 2  # factors
_LEAST_SPREAD = 0.02  # the s.d. of a factor's average effect, beyond chance, from which it matters


@dataclass(frozen=True)
class Mix:
    """A row per place and a column per factor, in standard deviations between places.

    `credible` is `observed` shrunk towards the places around, and `variance` that of its error.
    """

    observed: pd.DataFrame
    credible: pd.DataFrame
    variance: pd.DataFrame

    def of_areas(self, codes: pd.Series, place: Ints) -> pd.DataFrame | None:
        """By area, the columns `credible` and `variance` of each factor; None without any."""
        both = pd.concat({"credible": self.credible, "variance": self.variance}, axis=1)
        return both.iloc[place].set_axis(codes) if both.shape[1] else None


def factor_mix(policies: pd.DataFrame, glm: GLM, place: Ints, district: Ints) -> Mix:
    """The average effect in `glm` of the factors that follow the map most.

    `place` numbers each row's place, and `district` each place's group of neighbours. A control is
    passed over, as its average would be charged through territory.
    """
    exposure, size = policies["exposure"].to_numpy(float), len(district)
    held = totals(place, exposure, size)
    share, evenness = held / held.sum(), divide(totals(place, exposure**2, size), held**2)
    # Two random halves of the policies differ by chance alone, however many years each one has.
    sign = np.sign(policy_draw(policies["policy"], seed=0, purpose="mix") - 0.5)
    following: dict[str, tuple[float, Floats, Floats]] = {}
    for term in glm.terms_:
        if term.kind in ("year", "interaction") or term.name in glm.factors_.controls:
            continue
        effect = term.contribution(policies)
        effect -= np.average(effect, weights=exposure)
        average = divide(totals(place, exposure * effect, size), held)
        halves = divide(totals(place, sign * exposure * (effect - average[place]), size), held)
        chance = float(share @ halves**2)
        if (spread := float(share @ average**2) - chance) > _LEAST_SPREAD**2:
            following[f"mix of {term.name}"] = (
                spread,
                average,
                chance * evenness / (share @ evenness),
            )

    mix = Mix(*(pd.DataFrame(index=range(size)) for _ in range(3)))
    for name in sorted(following, key=lambda name: -following[name][0])[:_MOST]:
        spread, average, noise = following[name]
        around = divide(totals(district, share * average), totals(district, share))[district]
        within = max(float(share @ ((average - around) ** 2 - noise)), spread / 10)
        credibility = (held > 0) * within / (within + noise)
        mix.observed[name] = average / np.sqrt(spread)
        mix.credible[name] = (around + credibility * (average - around)) / np.sqrt(spread)
        mix.variance[name] = (1 - credibility) * within / spread
    return mix
