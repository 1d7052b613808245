"""The paper's regression models: a GAM on log S, and the GLM that is banded from it."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.levels import finite
from ratemaking_assets.glm.banding import band_effects
from ratemaking_assets.glm.gam import GAM
from ratemaking_assets.glm.gam_terms import SPATIAL, Categories, Curve
from ratemaking_assets.glm.model import GLM
from ratemaking_assets.severity.claims import SeverityModel, severity_of
from ratemaking_assets.severity.smearing import smear

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LogGAM(SeverityModel):
    """E log S = a GAM, in `gam_`, whose terms BIC selects; `smearing_` takes it to mean S.

    Args:
        factors: The rating factors.
        select: Whether BIC selects the terms. Otherwise all are kept.
    """

    def __init__(self, factors: Factors, *, select: bool = True) -> None:
        self.factors, self.select = factors, select

    def fit(self, claims: pd.DataFrame) -> Self:
        """Fit the GAM and its smearing.

        Args:
            claims: Rows with the factors, `claim_amount` and optionally `costed_claims`.

        Returns:
            This model.
        """
        amount, weight = severity_of(claims)
        self.gam_ = GAM(self.factors, "gaussian", select=self.select)
        self.gam_.fit(claims, np.log(amount), weight=weight)
        self.smearing_ = smear(np.log(amount), self.predict_log(claims), weight=weight)
        return self

    def predict_log(self, rows: pd.DataFrame) -> Floats:
        """Predict on the log scale.

        Args:
            rows: Rows with the factors.

        Returns:
            Each row's E log S.
        """
        return self.gam_.predict(rows)

    def predict(self, rows: pd.DataFrame) -> Floats:
        """Predict, with smearing.

        Args:
            rows: Rows with the factors.

        Returns:
            Each row's mean severity.
        """
        return self.smearing_.mean(self.predict_log(rows))

    def plot(self, ax: "Axes | None" = None, *, factor: str | None = None) -> "Axes":
        """Draw each term's effective degrees of freedom.

        Args:
            ax: The axes to draw on. Default: a new figure.
            factor: One factor, to draw its relativity with its limits.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        self._require_fit()
        return plots.gam(self.gam_, ax, factor, is_log=True)


class BandedGLM(SeverityModel):
    """A fitted GAM's terms in classes: `banding_`, then `glm_` on log S and `gamma_` on S.

    Spatial classes run from the cheapest.

    Args:
        source: The fitted GAM.
        min_share: The least share of the claims in a class.
    """

    def __init__(self, source: LogGAM, *, min_share: float = 0.01) -> None:
        self.source, self.min_share = source, min_share

    def fit(self, claims: pd.DataFrame) -> Self:
        """Find the classes, and fit both GLMs on them.

        Args:
            claims: Those that the GAM was fitted on.

        Returns:
            This model.
        """
        amount, weight = severity_of(claims)
        gam = self.source.gam_
        response = gam.response(claims, np.log(amount), weight=weight)
        self.banding_ = band_effects(gam, claims, response, min_share=self.min_share)
        terms = gam.terms_.values()
        self.factors_ = Factors(
            categorical=tuple(
                t.name for t in terms if isinstance(t, Categories) or t.name == SPATIAL
            ),
            numeric=tuple(t.name for t in terms if isinstance(t, Curve)),
            bands=self.banding_.cuts,
            linear=self.banding_.linear,
            interactions=tuple(
                (t.columns[0], t.columns[1]) for t in terms if t.kind == "interaction"
            ),
        )
        classes = self.classes(claims)
        self.glm_ = GLM(self.factors_, family="gaussian", year_control=False)
        self.glm_.fit(classes, np.log(amount), weight=weight)
        self.smearing_ = smear(np.log(amount), self.glm_.predict(classes), weight=weight)
        self.gamma_ = GLM(self.factors_, family="gamma", year_control=False)
        self.gamma_.fit(classes, amount, weight=weight)
        return self

    def classes(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The GLM's columns: places classed and, as in the GAM, numbers clamped, levels pooled.

        Args:
            rows: Rows with the factors.

        Returns:
            A column for each term.
        """
        gam, columns = self.source.gam_, {}
        for name, term in gam.terms_.items():
            if isinstance(term, Curve):
                columns[name] = np.clip(finite(rows[name]), term.values[0], term.values[-1])
            elif isinstance(term, Categories):
                labels = np.array([*term.labels, None], dtype=object)
                columns[name] = pd.Categorical(labels[term.encode(rows).codes])
            elif name == SPATIAL:
                cuts = self.banding_.spatial_cuts or ()
                number = np.searchsorted(cuts, gam.partial(name, rows))
                placed = rows[list(term.columns)].notna().all(axis=1).to_numpy()
                names = [f"class {i + 1:02d}" for i in range(len(cuts) + 1)]
                columns[name] = pd.Categorical.from_codes(np.where(placed, number, -1), names)
        return pd.DataFrame(columns, index=rows.index)

    def predict_log(self, rows: pd.DataFrame) -> Floats:
        """Predict on the log scale.

        Args:
            rows: Rows with the factors.

        Returns:
            Each row's E log S.
        """
        return self.glm_.predict(self.classes(rows))

    def predict(self, rows: pd.DataFrame) -> Floats:
        """Predict by the log GLM, with smearing.

        Args:
            rows: Rows with the factors.

        Returns:
            Each row's mean severity.
        """
        return self.smearing_.mean(self.predict_log(rows))

    def predict_gamma(self, rows: pd.DataFrame) -> Floats:
        """Predict by the gamma GLM on the same classes, which needs no smearing.

        Args:
            rows: Rows with the factors.

        Returns:
            Each row's mean severity.
        """
        return self.gamma_.predict(self.classes(rows))

    def coefficients(self) -> pd.DataFrame:
        """The log GLM's table with each level's `p_value`, and the gamma GLM's relativity."""
        table = self.glm_.coefficients().rename(columns={"weight": "claims"})
        error = table["std_error"].where(table["std_error"] > 0)
        table.insert(4, "p_value", 2 * ndtr(-(table["estimate"] / error).abs()))
        return table.assign(gamma_relativity=self.gamma_.coefficients()["relativity"])

    def plot(self, ax: "Axes | None" = None, *, factor: str | None = None) -> "Axes":
        """Draw every class's relativity in the log GLM, a line for each factor.

        Args:
            ax: The axes to draw on. Default: a new figure.
            factor: One factor, to draw its classes in both GLMs.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        self._require_fit()
        return plots.glms({"Log GLM": self.glm_, "Gamma GLM": self.gamma_}, ax, factor)
