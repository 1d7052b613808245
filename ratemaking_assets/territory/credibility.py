"""Anderson's credibility smoother.

The relativity is 1 + r* / the portfolio's rate, held above a floor and raised to a power that is
fitted on the held-out parts. Its interval is a moment approximation. For amounts, the log error
measures residuals in average costs, so the currency does not matter.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.estimator import Estimator
from ratemaking_assets.territory.experience import Experience, Fold, Surface, divide
from ratemaking_assets.territory.kernels import Kernel, Neighbourhood
from ratemaking_assets.territory.neighbours import points_km, radius_holding, spacing_km
from ratemaking_assets.territory.search import Search, minimise

_Objective = Callable[[dict[str, float]], float]

_NEIGHBOURS = 500  # inside the default radius
_LOWEST_RELATIVITY = 0.1  # A - E is additive, so it could otherwise imply a negative rate


def credibility(exposure: Floats, a: float, m: float) -> Floats:
    """Z = (e / (e + a))ᵐ.

    >>> credibility(np.array([0.0, 1000.0]), a=1000, m=1).tolist()
    [0.0, 0.5]
    """
    return (exposure / (exposure + a)) ** m


class CredibilitySmoother(Estimator):
    """r* = Z·r + (1 - Z)·Σ e·r·f(d) / Σ e·f(d), the sums running over the other areas.

    The parameters are searched for, so that residuals smoothed from one part of the data come
    closest to the raw residuals of another.

    Args:
        kernel: The form of f.
        residual: Whether r is (A - E) / exposure or A / E.
        error: What the search minimises.
        search: How it searches.
        radius_km: The furthest that a neighbour may be. Default: found from the areas.
        metric: The extra dimension q, a standardised value per area: d² = ground² + s²·(qᵢ - qⱼ)².
        fixed: Any of a, m, n, b and s that are given.
    """

    parameters_: dict[str, float]
    error_: float  # on the held-out parts, as a share of the error with no territory

    def __init__(
        self,
        *,
        kernel: Kernel = "power",
        residual: Literal["difference", "ratio"] = "difference",
        error: Literal["squared", "log"] = "squared",
        search: Search = "newton",
        radius_km: float | None = None,
        metric: Floats | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self.kernel, self.residual, self.error, self.search = kernel, residual, error, search
        self.radius_km, self.metric, self.fixed = radius_km, metric, dict(fixed or {})

    def like(self, **changes: Any) -> Self:
        """An unfitted smoother with these settings, but for `changes`.

        Args:
            changes: New values for the constructor's arguments.

        Returns:
            The new smoother.
        """
        return type(self)(**self.get_params() | changes)

    def fit(self, areas: pd.DataFrame, experience: Experience, folds: Sequence[Fold] = ()) -> Self:
        """Search for the parameters that are not fixed.

        Args:
            areas: The canonical areas.
            experience: The areas' claims, as in `Residuals.experience`.
            folds: The parts to search on, as in `Residuals.tuning`.

        Returns:
            This smoother.
        """
        points, exposed = points_km(areas), experience.exposure > 0
        # Unexposed areas cost memory too, so where they abound they narrow the default radius.
        radius = self.radius_km or min(
            radius_holding(points[exposed], _NEIGHBOURS),
            radius_holding(points, max(_NEIGHBOURS, 4e7 / len(points))),
        )
        self._graph = Neighbourhood(points, radius, self.metric)
        self._rate = float(experience.expected.sum() / experience.exposure.sum())
        ranges = self._ranges(experience, spacing_km(points[exposed]), radius)
        parameters = {name: self.fixed.get(name, start) for name, (start, _, _) in ranges.items()}
        free = {name: np.log(ranges[name]) for name in ranges if name not in self.fixed}
        if free and not folds:
            raise ValueError(f"fitting {', '.join(free)} needs folds of held-out experience")
        self.error_ = float("nan")
        if folds:
            graph = self._graph
            if exposed.mean() < 0.8:  # the search needs only the exposed areas
                q = None if self.metric is None else self.metric[exposed]
                graph = Neighbourhood(points[exposed], radius, q)
                folds = [fold.take(exposed) for fold in folds]
            parameters, self.error_ = self._search(graph, folds, parameters, free, experience.power)
        self.parameters_ = parameters | {"radius_km": radius}
        self._weights = self._graph.weights(self.kernel, parameters)
        return self

    def neighbours(self, experience: Experience, **changes: float) -> Floats:
        """The neighbours' mean residual.

        Args:
            experience: The areas' claims, as in `Residuals.experience`.
            changes: Another n, b or s to try.

        Returns:
            Σ e·r·f(d) / Σ e·f(d) for every area.
        """
        parameters = self.parameters_ | changes
        weights = self._graph.weights(self.kernel, parameters) if changes else self._weights
        return self._around(self._graph, weights, parameters, [experience])[:, 0]

    def smooth(self, experience: Experience) -> Floats:
        """Smooth the residuals.

        Args:
            experience: The areas' claims, as in `Residuals.experience`.

        Returns:
            r* for every area; for "ratio", less one.
        """
        own = experience.residual(self.residual)
        around = self.neighbours(experience)
        z = credibility(experience.exposure, self.parameters_["a"], self.parameters_["m"])
        return np.asarray(z * own + (1 - z) * around)

    def predict(self, experience: Experience, *, intervals: bool = True) -> Surface:
        """r* as a log relativity: 1 + r* over the portfolio's rate, or r* itself for "ratio".

        Args:
            experience: The areas' claims, as in `Residuals.experience`.
            intervals: Whether to find the variances too.

        Returns:
            Every area's log relativity as `effect`, and its `variance`.
        """
        unit = self._rate if self.residual == "difference" else 1.0
        relativity = np.maximum(1 + self.smooth(experience) / unit, _LOWEST_RELATIVITY)
        if not intervals:
            return Surface(np.log(relativity), np.full(len(relativity), np.nan))
        return Surface(np.log(relativity), self._variance(experience, relativity))

    def response(self, experience: Experience, sources: Ints) -> Floats:
        """The slope of each area's log relativity in the A / E of each of its `sources`.

        Args:
            experience: The areas' claims, as in `Residuals.experience`.
            sources: For each area, a row of the positions of other areas.

        Returns:
            The slopes, in the shape of `sources`.
        """
        exposure, parameters = experience.exposure, self.parameters_
        rows, columns = np.repeat(np.arange(len(sources)), sources.shape[1]), sources.ravel()
        total = self._graph.total(self._weights, exposure)
        extra = self._graph.stand_ins(self.kernel, parameters, total <= 0, exposure > 0)
        nearness = self._graph.between(self._weights, rows, columns) + extra[rows, columns]
        share = divide(nearness * exposure[columns], (total + extra @ exposure)[rows])
        z = credibility(exposure, parameters["a"], parameters["m"])[rows]
        weight = np.where(rows == columns, z, (1 - z) * share)
        unit = 1.0
        if self.residual == "difference":  # r moves with A / E at the area's own expected rate
            unit = self._rate
            weight *= divide(experience.expected, exposure)[columns]
        relativity = 1 + self.smooth(experience) / unit
        per_residual = divide(np.where(relativity > _LOWEST_RELATIVITY, 1 / unit, 0.0), relativity)
        return np.asarray(weight * per_residual[rows]).reshape(sources.shape)

    def _variance(self, experience: Experience, relativity: Floats) -> Floats:
        """Z²·(own noise) + (1 - Z)²·(the neighbours' noise + what areas truly differ from them)."""
        exposure, parameters = experience.exposure, self.parameters_
        noise = divide(relativity**experience.power, experience.information)
        total = self._graph.total(self._weights, exposure)
        extra = self._graph.stand_ins(self.kernel, parameters, total <= 0, exposure > 0)
        squares = self._graph.total(self._weights**2, exposure**2 * noise)
        squares += extra.power(2) @ (exposure**2 * noise)
        borrowed = divide(squares, (total + extra @ exposure) ** 2)

        unit = self._rate if self.residual == "difference" else 1.0
        around = self.neighbours(experience)
        excess = (experience.residual("ratio") - around / unit) ** 2 - noise - borrowed
        weight = divide((exposure > 0).astype(float), (noise + borrowed + 0.01) ** 2)
        between = 1.0
        if weight.any():  # a noisy estimate, often zero, so it is taken one standard error high
            between = max(weight @ excess / weight.sum(), 0.0) + np.sqrt(2 / weight.sum())
        z = credibility(exposure, parameters["a"], parameters["m"])
        chance = z**2 * noise + (1 - z) ** 2 * borrowed
        return np.asarray(np.minimum((chance + (1 - z) ** 2 * between) / relativity**2, 1.0))

    def _ranges(
        self, experience: Experience, spacing: float, radius: float
    ) -> dict[str, tuple[float, float, float]]:
        """Each parameter's start, least and greatest value, in the portfolio's own units."""
        hundred_claims = 100 * float(experience.exposure.sum() / experience.information.sum())
        reach = max(radius, 2 * spacing)
        ranges = {
            "a": (hundred_claims, hundred_claims / 1e3, hundred_claims * 1e3),
            "m": (1.0, 0.2, 3.0),
            "n": (2.0, 0.1, 6.0),
        }
        if self.kernel == "exponential":
            ranges["n"] = (8 / reach, 0.1 / reach, 200 / reach)
        if self.kernel == "offset_power":
            ranges["b"] = (spacing, spacing / 20, reach)
        if self.metric is not None:
            ranges["s"] = (spacing, spacing / 50, 2 * reach)
        return ranges

    def _around(
        self,
        graph: Neighbourhood,
        weights: Floats,
        parameters: Mapping[str, float],
        parts: Sequence[Experience],
    ) -> Floats:
        """The neighbours' mean residual, a column for each part."""
        exposure = np.column_stack([part.exposure for part in parts])
        residual = np.column_stack([part.residual(self.residual) for part in parts])
        columns = np.hstack([exposure * residual, exposure])
        top, bottom = np.hsplit(graph.total(weights, columns), 2)
        for k in np.flatnonzero((bottom <= 0).any(axis=0)):
            extra = graph.stand_ins(self.kernel, parameters, bottom[:, k] <= 0, exposure[:, k] > 0)
            top[:, k] += extra @ columns[:, k]
            bottom[:, k] += extra @ exposure[:, k]
        return divide(top, bottom)

    def _search(
        self,
        graph: Neighbourhood,
        folds: Sequence[Fold],
        start: dict[str, float],
        free: Mapping[str, Floats],
        power: float,
    ) -> tuple[dict[str, float], float]:
        """A pass over the graph is dear and a and m need none, so their search is nested."""
        weight = np.column_stack([fold.held_out.exposure for fold in folds])
        judged = weight > 0
        weight = weight[judged]
        exposure = np.column_stack([fold.train.exposure for fold in folds])[judged]
        own = np.column_stack([fold.train.residual(self.residual) for fold in folds])[judged]
        fresh = np.column_stack([fold.held_out.residual(self.residual) for fold in folds])[judged]
        # Amounts are measured in average costs, or ln(1 + x²) would depend on the currency.
        unit = self._rate if power > 1 and self.residual == "difference" else 1.0

        def loss(miss: Floats) -> float:
            squared = (miss / unit) ** 2
            return float(weight @ (squared if self.error == "squared" else np.log1p(squared)))

        baseline = loss(fresh)
        if baseline == 0:
            return start, 1.0
        scale = 0.0
        best = (np.inf, start)

        def run(names: list[str], objective: _Objective, at: dict[str, float], fine: float) -> None:
            minimise(
                lambda x: (
                    (objective(at | dict(zip(names, np.exp(x), strict=True))) - baseline) / scale
                ),
                np.log([at[name] for name in names]),
                np.array([free[name][1:] for name in names]).reshape(-1, 2),
                method=self.search,
                precision=fine,
            )

        def with_kernel(kernel: dict[str, float]) -> float:
            nonlocal scale, best
            weights = graph.weights(self.kernel, kernel)
            around = self._around(graph, weights, kernel, [fold.train for fold in folds])[judged]
            lead, miss = own - around, around - fresh
            here = (np.inf, kernel)

            def with_credibility(trial: dict[str, float]) -> float:
                nonlocal here
                error = loss(credibility(exposure, trial["a"], trial["m"]) * lead + miss)
                here = min(here, (error, trial), key=lambda pair: pair[0])
                return error

            with_credibility(kernel | {name: best[1][name] for name in "am"})
            if "a" in free:  # the error is flat where Z is near 0, so start from the best of a few
                for a in np.exp(np.linspace(free["a"][1], free["a"][2], 7)[1:-1]):
                    with_credibility(kernel | {"a": a})
            scale = scale or max(abs(baseline - here[0]), 10 * baseline / len(weight))
            run([name for name in free if name in "am"], with_credibility, here[1], 0.002)
            best = min(best, here, key=lambda pair: pair[0])
            return here[0]

        run([name for name in free if name not in "am"], with_kernel, start, 0.05)
        return {name: float(value) for name, value in best[1].items()}, best[0] / baseline
