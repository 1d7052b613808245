"""The generalised additive model."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Z_95, Floats
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.estimator import caveats_of_fit
from ratemaking_assets.core.levels import finite
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.evaluation.regressor import Regressor
from ratemaking_assets.glm.gam_fit import Block, Family, Fit, Response
from ratemaking_assets.glm.gam_selection import select_terms
from ratemaking_assets.glm.gam_spikes import strongest_spike
from ratemaking_assets.glm.gam_terms import Categories, Curve, Interaction, Surface, Term

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COARSE_SURFACE = 12
_MOST_SPIKES = 3  # of one factor


class GAM(Regressor):
    """g(E y) = β₀ + Σ levels + Σ f(numeric factor) + f(latitude, longitude) + offset.

    Each f is a penalised thin plate spline with smoothness by REML. Beyond the training range a
    factor is clamped, and an unseen level gets the average effect: `flags` marks those rows.

    Args:
        factors: Those in `linear` are straight lines and pairs in `interactions` tensor products;
            `bands` is not used.
        family: "gaussian" has the identity link. "gamma" and "poisson" have the log, and `exposure`
            multiplies their mean.
        spatial: Whether to add the surface. Default: where the data has `latitude` and `longitude`.
        select: Lets BIC drop terms, straighten smooths and add interactions. It keeps controls and
            stated interactions.
        basis_size: The rank of a factor's spline.
        spatial_size: The rank of the surface. Default: 100 for counts, 30 for the scarcer amounts.
        spikes: Whether a single value that its factor's spline misses beyond chance, such as a
            vehicle age of 0, gets an effect of its own.
    """

    def __init__(
        self,
        factors: Factors,
        family: Family = "poisson",
        *,
        spatial: bool | None = None,
        select: bool = False,
        basis_size: int = 10,
        spatial_size: int | None = None,
        spikes: bool = True,
    ) -> None:
        if family not in ("gaussian", "gamma", "poisson"):
            hint = nearest(family, ["gaussian", "gamma", "poisson"])
            raise InputError(Problem(f"a GAM has no family {family!r}.", hint))
        if spatial_size is None:
            self._derived = ("spatial_size",)
            spatial_size = 100 if family == "poisson" else 30
        if basis_size < 3 or spatial_size < 4:
            raise InputError("basis_size must be at least 3 and spatial_size at least 4.")
        self.factors, self.family, self.spatial, self.select = factors, family, spatial, select
        self.basis_size, self.spatial_size, self.spikes = basis_size, spatial_size, spikes

    @warns(caveats_of_fit)
    def fit(
        self,
        data: pd.DataFrame,
        y: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Sets `terms_`, `bic_`, `deviance_`, `dispersion_`, `converged_` and `selection_`.

        Args:
            data: Rows with the factors.
            y: Each row's count, average amount or losses, as the family has it.
            exposure: Each row's exposure.
            weight: Each row's weight. By default all count alike.
            offset: Added to each row's linear predictor.

        Returns:
            This model.
        """
        response = self.response(data, y, exposure=exposure, weight=weight, offset=offset)
        self._note_fit(exposure=exposure, offset=offset)
        mass = response.volume
        terms: dict[Block, Term] = {}

        def block(term: Term) -> Block:
            made = block_of(term, data)
            terms[made] = term
            return made

        chosen = [block(term) for term in self._candidates(data, mass) if term.size]
        fit = response.fit(chosen)
        while self.spikes and (
            spike := strongest_spike(response, chosen, fit, _searched(data, map(terms.get, chosen)))
        ):
            name, value = spike
            at = [b.name for b in chosen].index(name)
            known = _spikes(terms[chosen[at]])
            chosen[at] = block(Curve(data, name, mass, self.basis_size, spikes=(*known, value)))
            fit = response.fit(chosen, start=fit)
        self.selection_ = pd.DataFrame(columns=["search", "action", "term", "bic"])
        if self.select:
            forms = {b.name: [*map(block, _simpler(terms[b], data, mass)), b] for b in chosen}
            stated = [term for term in terms.values() if isinstance(term, Interaction)]
            chosen, self.selection_ = select_terms(
                response,
                forms,
                kept=[*self.factors.controls, *(n for t in stated for n in (t.name, *t.columns))],
                continuous=self.factors.numeric,
                interaction=lambda pair: block(Interaction(data, pair, mass, pair)),
            )
            fit = response.fit(chosen)
        self.terms_: dict[str, Term] = {b.name: terms[b] for b in chosen}
        self.fit_: Fit = fit
        self.bic_, self.deviance_ = self.fit_.bic, self.fit_.deviance
        self.dispersion_, self.converged_ = self.fit_.dispersion, self.fit_.converged
        return self

    def predict(
        self,
        data: pd.DataFrame,
        *,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Floats:
        """Predict the response.

        Args:
            data: Rows with the factors.
            exposure: Each row's exposure.
            offset: Added to each row's linear predictor.

        Returns:
            The mean of each row.
        """
        eta = self._offset(len(data), exposure, offset) + self.fit_.solution.coefficients[0]
        for name in self.terms_:
            eta += self.partial(name, data)
        return np.asarray(eta if self.family == "gaussian" else np.exp(eta))

    def partial(self, name: str, data: pd.DataFrame) -> Floats:
        """One term's contribution to each row's linear predictor.

        Args:
            name: The term.
            data: Rows with the factors.

        Returns:
            A value for each row.
        """
        rows = self._term(name, data).encode(data)
        return np.asarray((rows.basis @ self.fit_.coefficients(name))[rows.codes])

    def flags(self, data: pd.DataFrame) -> pd.DataFrame:
        """Which rows were clamped, or have a value unseen in training.

        Args:
            data: Rows with the factors.

        Returns:
            A column of true or false for each term.
        """
        flags = {name: self._term(name, data).encode(data).flagged for name in self.terms_}
        return pd.DataFrame(flags, index=data.index, dtype=bool)

    def effect(self, name: str, at: pd.DataFrame | None = None) -> pd.DataFrame:
        """A term's effect on the link scale, with its 95% Bayesian band.

        Args:
            name: The term.
            at: The rows at which to take it. Default, for a single factor: over its training range.

        Returns:
            The term's columns, with `effect`, `lower` and `upper`.
        """
        term = self._term(name, at)
        if at is None:
            if isinstance(term, Curve):
                grid = np.linspace(term.values[0], term.values[-1], 120)
                at = pd.DataFrame({name: np.union1d(grid, term.spikes) if term.spikes else grid})
            elif isinstance(term, Categories):
                at = pd.DataFrame({name: term.labels})
            else:
                raise InputError(f"the effect of {name!r} needs rows: pass them as `at`.")
            codes = np.arange(len(at))
            basis = term.basis(at[name].to_numpy()) if isinstance(term, Curve) else term.basis
        else:
            rows = term.encode(at)
            codes, basis = rows.codes, rows.basis
        span = self.fit_.spans[name]
        covariance = self.dispersion_ * self.fit_.solution.inverse[span, span]
        error = np.sqrt(np.maximum(((basis @ covariance) * basis).sum(axis=1), 0))[codes]
        effect = (basis @ self.fit_.coefficients(name))[codes]
        return at[list(term.columns)].assign(
            effect=effect, lower=effect - Z_95 * error, upper=effect + Z_95 * error
        )

    def summary(self) -> pd.DataFrame:
        """A row per term: its `kind`, number of `coefficients` and effective degrees of freedom.

        `spikes` lists, as text, the values that have an effect of their own.
        """
        rows = []
        for name, term in self.terms_.items():
            spikes = ", ".join(f"{value:.12g}" for value in _spikes(term))
            rows.append((name, term.kind, term.size, self.fit_.edf(name), spikes))
        return pd.DataFrame(rows, columns=["term", "kind", "coefficients", "edf", "spikes"])

    def blocks(self, data: pd.DataFrame) -> list[Block]:
        """The fitted terms on `data`, for refits through `response`.

        Args:
            data: Rows with the factors.

        Returns:
            A block of the design for each term.
        """
        return [block_of(term, data) for term in self.terms_.values()]

    def response(
        self,
        data: pd.DataFrame,
        y: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Response:
        """The validated outcome, to which any set of `blocks` can be fitted.

        Args:
            data: Rows with the factors.
            y: Each row's count, average amount or losses, as the family has it.
            exposure: Each row's exposure.
            weight: Each row's weight. By default all count alike.
            offset: Added to each row's linear predictor.

        Returns:
            The outcome with its weights and offset.
        """
        rows = len(data)
        outcome = _column("y", y, rows)
        weights = _column("weight", 1.0 if weight is None else weight, rows)
        if (weights < 0).any() or not weights.sum():
            raise InputError("a GAM needs rows, and weights that are not negative or all zero.")
        if self.family == "gamma" and (outcome <= 0).any():
            raise InputError("a gamma GAM needs every y above zero.")
        if self.family == "poisson" and ((outcome < 0).any() or not weights @ outcome):
            raise InputError("a Poisson GAM needs at least one claim, and no negative count.")
        return Response(self.family, outcome, weights, self._offset(rows, exposure, offset))

    def plot(self, ax: "Axes | None" = None, *, factor: str | None = None) -> "Axes":
        """Draw each term's effective degrees of freedom.

        Args:
            ax: The axes to draw on. Default: a new figure.
            factor: One factor, to draw its effect with its limits.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        self._require_fit()
        return plots.gam(self, ax, factor, is_log=self.family != "gaussian")

    def _shown_table(self) -> pd.DataFrame | None:
        return self.summary() if self.__sklearn_is_fitted__() else None

    def _offset(self, rows: int, exposure: ArrayLike | None, offset: ArrayLike | None) -> Floats:
        total = _column("offset", 0.0 if offset is None else offset, rows)
        if exposure is None:
            return total
        years = _column("exposure", exposure, rows)
        if self.family == "gaussian" or (years <= 0).any():
            raise InputError("exposure must be above zero, and needs a log-link family.")
        return total + np.log(years)

    def _candidates(self, data: pd.DataFrame, mass: Floats) -> list[Term]:
        factors = self.factors
        spatial = set(Surface.columns) <= set(data) if self.spatial is None else self.spatial
        _require(data, (*factors.names, *(Surface.columns if spatial else ())))
        terms: list[Term] = [Categories(data, name, mass) for name in factors.categorical]
        for name in factors.numeric:
            terms.append(Curve(data, name, mass, 2 if name in factors.linear else self.basis_size))
        if spatial:
            terms.append(Surface(data, mass, self.spatial_size))
        return [
            *terms,
            *(Interaction(data, p, mass, factors.numeric) for p in factors.interactions),
        ]

    def _term(self, name: str, data: pd.DataFrame | None) -> Term:
        if name not in self.terms_:
            raise InputError(Problem(f"the GAM has no term {name!r}.", nearest(name, self.terms_)))
        if data is not None:
            _require(data, self.terms_[name].columns)
        return self.terms_[name]


def block_of(term: Term, data: pd.DataFrame) -> Block:
    rows = term.encode(data)
    return Block(term.name, rows.codes, rows.basis, term.penalties)


def _spikes(term: Term) -> tuple[float, ...]:
    return term.spikes if isinstance(term, Curve) else ()


def _searched(data: pd.DataFrame, terms: Iterable[Term | None]) -> dict[str, Floats]:
    """The values of each spline that may take another spike, with NaN for those that have one."""
    columns = {}
    for term in terms:
        if not isinstance(term, Curve) or term.kind != "smooth":
            continue
        # Three plain values must remain, or there is no curve for a spike to stand out from.
        if len(term.spikes) < min(_MOST_SPIKES, len(term.values) - 3):
            x = finite(data[term.name])
            columns[term.name] = np.where(np.isin(x, term.spikes), np.nan, x)
    return columns


def _simpler(term: Term, data: pd.DataFrame, mass: Floats) -> list[Term]:
    """What may stand in for a smooth, the simplest first: a line, a plane or a coarse surface."""
    if isinstance(term, Curve) and len(term.penalties):
        return [Curve(data, term.name, mass, 2)]
    if isinstance(term, Surface) and len(term.penalties):
        return [Surface(data, mass, size) for size in (3, _COARSE_SURFACE) if size < term.size]
    return []


def _require(data: pd.DataFrame, columns: tuple[str, ...]) -> None:
    if absent := [name for name in columns if name not in data]:
        hint = nearest(absent[0], data.columns)
        raise InputError(Problem("the GAM needs this column.", hint, column=absent[0]))


def _column(name: str, values: ArrayLike, rows: int) -> Floats:
    column = np.asarray(values, dtype=float)
    if column.shape not in ((), (rows,)) or not np.isfinite(column).all():
        raise InputError(f"{name} must be a finite number for each of the {rows:,} rows.")
    return np.array(np.broadcast_to(column, rows))
