"""Pan, Soo and Pooi's regions, from the power-normal density of rate and size given a profile.

The distribution is fitted with and without size. The joint density of rate and size is found on a
grid from 0.9 times the least to 1.1 times the greatest value seen. A bivariate power-normal
distribution is matched to it for the region, and a univariate one to the product for the interval.
The local variant repeats all of this on the nearest cells by Euclidean distance, ties by row order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import comb
from typing import Self

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.estimator import Estimator
from ratemaking_assets.core.levels import require_columns
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.errors import InputError
from ratemaking_assets.prediction_regions.multivariate import MultivariatePowerNormal
from ratemaking_assets.prediction_regions.power_normal import PowerNormal, match_powers
from ratemaking_assets.prediction_regions.region import (
    Region,
    chi_square,
    levels_of,
    outcomes,
    profile_row,
    tails,
)
from ratemaking_assets.prediction_regions.scoring import mean_interval_score

_GRID_POINTS = 200  # the paper's N
_GRID_MARGIN = 0.1  # the paper's c
_SPARE_CELLS = 10  # cells with claims that a fit needs beyond one per variable
_PROFILES_PER_TASK = 100


@dataclass(frozen=True, eq=False)
class _Outcome:
    """A profile's (rate, size) and their product, each matched to a power-normal distribution."""

    pair: MultivariatePowerNormal
    payment: PowerNormal

    def interval(self, level: float) -> Floats:
        return np.maximum(self.payment.quantile(tails(level)), 0)

    def distance(self, rate: float, size: float) -> float:
        return float((self.pair.scores([rate, size]) ** 2).sum())

    def region(self, level: float) -> Region:
        angle = np.linspace(0, 2 * np.pi, 361)
        circle = np.sqrt(chi_square(level)) * np.column_stack([np.cos(angle), np.sin(angle)])
        outline = pd.DataFrame(
            np.maximum(self.pair.from_scores(circle), 0), columns=["rate", "size"]
        )
        lower, upper = self.interval(level).tolist()
        return Region(level, lower, upper, False, outline, self.distance)


class _Joint:
    """The two fits, without and with size, and the grid, for rows (profile, rate, size)."""

    def __init__(
        self,
        rows: Floats,
        without_size: MultivariatePowerNormal,
        with_size: MultivariatePowerNormal,
    ) -> None:
        self.without_size, self.with_size = without_size, with_size
        low = (1 - _GRID_MARGIN) * rows[:, -2:].min(axis=0)
        self.steps = ((1 + _GRID_MARGIN) * rows[:, -2:].max(axis=0) - low) / _GRID_POINTS
        self.rates, self.sizes = low[:, None] + self.steps[:, None] * np.arange(_GRID_POINTS)

    def mass(self, profile: Floats) -> Floats:
        """Probabilities on the grid, a row per rate and a column per size."""
        of_rate = self.without_size.conditional(profile[None], self.rates)[0]
        given = np.column_stack([np.tile(profile, (_GRID_POINTS, 1)), self.rates])
        mass = self.with_size.conditional(given, self.sizes)
        mass *= of_rate[:, None]
        return mass

    def summary(self, profile: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean and principal axes of (rate, size), and four moments of each axis and of the
        product: the paper's equations 4 to 6 and 9."""
        mass = self.mass(profile)
        mass /= mass.sum()

        def mixed(rates: Floats, sizes: Floats) -> Floats:
            """E[rateⁱ · sizeʲ] for i and j up to four."""
            return np.vander(rates, 5, True).T @ mass @ np.vander(sizes, 5, True)

        raw = mixed(self.rates, self.sizes)
        mean = np.array([raw[1, 0], raw[0, 1]])
        central = mixed(self.rates - mean[0], self.sizes - mean[1])
        _, axes = np.linalg.eigh([[central[2, 0], central[1, 1]], [central[1, 1], central[0, 2]]])
        # Each quantity is ax + by; its central moments follow from the binomial theorem.
        product = np.tile(raw.diagonal()[:, None], 5)
        sums = [(0.0, *axis, central) for axis in axes.T] + [(raw[1, 1], 1, -raw[1, 1], product)]
        # Nothing is known more finely than the grid: each s.d. is at least that of one grid cell.
        least = np.linalg.norm(np.vstack([axes.T, mean[::-1]]) * self.steps, axis=1) / np.sqrt(12)
        moments = []
        for (centre, a, b, table), least_sd in zip(sums, least, strict=True):
            m2, m3, m4 = (
                sum(comb(n, i) * a**i * b ** (n - i) * table[i, n - i] for i in range(n + 1))
                for n in (2, 3, 4)
            )
            shape = (m2**0.5, m3 / m2**1.5, m4 / m2**2) if m2 > least_sd**2 else (least_sd, 0, 3)
            moments.append((centre, *shape))
        return mean, axes, np.array(moments)


def _fit_joints(tables: list[Floats]) -> list[_Joint]:
    fits = MultivariatePowerNormal.fit_each([part for t in tables for part in (t[:, :-1], t)])
    return [_Joint(*parts) for parts in zip(tables, fits[::2], fits[1::2], strict=True)]


def _match(summaries: list[tuple[Floats, Floats, Floats]]) -> list[_Outcome]:
    """The paper's equations 7 and 10, with the mean that equation 10 leaves out."""
    centre, sd, skewness, kurtosis = np.vstack([moments for _, _, moments in summaries]).T
    shapes = np.column_stack([match_powers(skewness, kurtosis), centre, sd])
    parts = [PowerNormal(*shape) for shape in shapes.tolist()]
    return [
        _Outcome(MultivariatePowerNormal(mean, axes, (first, second)), payment)
        for (mean, axes, _), first, second, payment in zip(
            summaries, parts[::3], parts[1::3], parts[2::3], strict=True
        )
    ]


class PowerNormalModel(Estimator):
    """Regions and intervals for rating cells from a multivariate power-normal distribution.

    Each cell with claims is one point (factors, claim rate, average claim size), unweighted and
    unscaled. A numeric factor enters as it is; a categorical one as a dummy for every level but
    the last. With `neighbours`, each profile gets its own fit to that many nearest cells.

    The method knows nothing of exposure or of claim-free cells, and its mean is not a price.

    Args:
        factors: The rating factors.
        neighbours: How many cells a profile is fitted to. Default: all.
    """

    def __init__(self, factors: Factors, *, neighbours: int | None = None) -> None:
        self.factors = factors
        self.neighbours = neighbours

    def fit(self, cells: pd.DataFrame) -> Self:
        """Fit to the cells that have claims.

        Args:
            cells: With the factors, `exposure`, `claim_count` and `claim_amount`.

        Returns:
            This model.
        """
        require_columns(cells, self.factors.names)
        exposure, counts, amounts = outcomes(cells)
        kept = counts > 0
        used = cells[kept]
        self.levels_ = levels_of(cells, self.factors)
        self._dummies = {
            name: levels if used[name].isna().any() else levels[:-1]
            for name, levels in levels_of(used, self.factors).items()
        }
        numbers = {name: used[name].astype(float) for name in self.factors.numeric}
        self._medians = {
            name: values.median() if values.notna().any() else 0.0
            for name, values in numbers.items()
        }
        self._gaps = [name for name, values in numbers.items() if values.isna().any()]
        variables = sum(map(len, self._dummies.values())) + len(numbers) + len(self._gaps) + 2
        available = min(len(used), len(used) if self.neighbours is None else self.neighbours)
        if available < variables + _SPARE_CELLS:
            raise InputError(
                f"a power-normal fit in {variables} dimensions needs at least "
                f"{variables + _SPARE_CELLS} cells with claims, and has {available}."
            )
        rate, size = counts[kept] / exposure[kept], amounts[kept] / counts[kept]
        self._rows = np.column_stack([self._encode(used), rate, size])
        self._labels = used.index
        self._whole = _fit_joints([self._rows])[0] if available == len(used) else None
        return self

    def predict(
        self, cells: pd.DataFrame, *, level: float = 0.95, leave_out: bool = False
    ) -> pd.DataFrame:
        """Predict payment per unit of exposure.

        A level that no training cell with claims has counts as the last level.

        Args:
            cells: With the factors.
            level: The probability that is to be covered.
            leave_out: Whether to keep the training cell with the same index label out of each fit.

        Returns:
            `lower` and `upper`, by the index of `cells`. Where they have outcomes, `in_region` says
            whether each lies in its region; a claim-free cell never does.
        """
        limit = chi_square(level)
        own = np.full(len(cells), -1)
        if leave_out:
            if not self._labels.is_unique:
                raise InputError("leave_out needs training cells with a unique index.")
            own = self._labels.get_indexer(cells.index)
        asked = np.column_stack([self._encode(cells), own])
        distinct, which = np.unique(asked, axis=0, return_inverse=True)
        starts = range(0, len(distinct), _PROFILES_PER_TASK)
        batches = parallel_map(
            partial(PowerNormalModel._outcomes, self),
            (distinct[start : start + _PROFILES_PER_TASK] for start in starts),
            label="Power-normal regions" if len(starts) > 1 else "",
        )
        by_profile = [outcome for batch in batches for outcome in batch]
        limits = np.array([outcome.interval(level) for outcome in by_profile]).reshape(-1, 2)
        table = pd.DataFrame(limits[which], columns=["lower", "upper"], index=cells.index)
        if "claim_amount" in cells:
            table["in_region"] = [
                bool(
                    count > 0 and by_profile[k].distance(count / exposure, amount / count) <= limit
                )
                for k, exposure, count, amount in zip(which, *outcomes(cells), strict=True)
            ]
        return table

    def region(self, profile: Mapping[str, object], *, level: float = 0.95) -> Region:
        """The region and the interval for a profile.

        Args:
            profile: A value for each factor.
            level: The probability that is to be covered.

        Returns:
            The region of claim rate and size, with the interval for their product.
        """
        return self._outcomes(self._ask(profile))[0].region(level)

    def density(self, profile: Mapping[str, object]) -> pd.DataFrame:
        """The joint density of claim rate and size, given a profile.

        Args:
            profile: A value for each factor.

        Returns:
            A table with rates as the index and sizes as the columns.
        """
        asked = self._ask(profile)
        joint = self._joints(asked)[0]
        return pd.DataFrame(
            joint.mass(asked[0, :-1]) / joint.steps.prod(),
            index=pd.Index(joint.rates, name="rate"),
            columns=pd.Index(joint.sizes, name="size"),
        )

    def score(self, cells: pd.DataFrame) -> float:
        """Judge the 95% intervals for payment per unit of exposure.

        Args:
            cells: As in `fit`.

        Returns:
            Minus their mean `interval_score`, so that higher is better.
        """
        return -mean_interval_score(cells, self.predict(cells))

    def _ask(self, profile: Mapping[str, object]) -> Floats:
        return np.append(self._encode(profile_row(profile, self.factors, self.levels_)), -1)[None]

    def _encode(self, cells: pd.DataFrame) -> Floats:
        """A missing number is the median, with a dummy where training cells had gaps too."""
        require_columns(cells, self.factors.names)
        parts = [cells[name].astype(float).fillna(m) for name, m in self._medians.items()]
        parts += [cells[name].isna() for name in self._gaps]
        for name, levels in self._dummies.items():
            text = cells[name].astype(str)
            parts += [text == level for level in levels]
        return np.array(parts, dtype=float).reshape(len(parts), len(cells)).T

    def _outcomes(self, asked: Floats) -> list[_Outcome]:
        """A row of `asked` is an encoded profile, then the training cell to leave out, or -1."""
        pairs = zip(self._joints(asked), asked[:, :-1], strict=True)
        return _match([joint.summary(point) for joint, point in pairs])

    def _joints(self, asked: Floats) -> list[_Joint]:
        if self._whole is not None and (asked[:, -1] < 0).all():
            return [self._whole] * len(asked)
        tables = []
        for row in asked:
            distance = ((self._rows[:, :-2] - row[:-1]) ** 2).sum(axis=1)
            order = np.argsort(distance, kind="stable")
            tables.append(self._rows[order[order != row[-1]][: self.neighbours]])
        return _fit_joints(tables)
