"""The compound method: negative binomial counts and gamma sizes, each from a GLM.

Claims here are those with a settled, positive amount. A single policy's interval starts at zero, so
at 95% it should hold about 97.5% of outcomes. It is [0, 0] if a claim is less likely than 2.5%. A
level that training did not see is rated as average, with no extra width.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.estimator import Estimator, caveats_of_fit
from ratemaking_assets.core.levels import require_columns
from ratemaking_assets.errors import InputError
from ratemaking_assets.glm import GLM
from ratemaking_assets.prediction_regions.cells import is_aggregated
from ratemaking_assets.prediction_regions.payments import Payments
from ratemaking_assets.prediction_regions.region import (
    Region,
    chi_square,
    column,
    levels_of,
    outcomes,
    profile_row,
    tails,
)
from ratemaking_assets.prediction_regions.scoring import mean_interval_score
from ratemaking_assets.prediction_regions.uncertainty import (
    LEAST_FREEDOM,
    NO_SHOCK,
    Shock,
    error_variance,
    excess_variance,
    year_step,
)
from ratemaking_assets.prediction_regions.zoning import ZONE, Zoning

_MOST_SHAPE = 1e6  # claims of one fixed size
_MOST_THETA = 1e8
_RARE_CLAIMS = 0.5


class CompoundModel(Estimator):
    """Regions and intervals for rows of any exposure, or for totals over groups of rows.

    Counts follow a negative binomial GLM with log exposure as offset, and sizes a gamma GLM whose
    shape is 1 / Pearson's dispersion; given the factors, the two are independent. Predictions allow
    for the error in both GLMs' coefficients. For years after the last training year, the level of
    that year takes a random step each year, as large as past steps were; `year_volatility` sets
    the step's relative s.d. instead, for rate and size alike.

    Args:
        factors: The rating factors.
        zoning: Zones whose relativities enter as an offset.
        year_volatility: The relative s.d. of a year's step.
    """

    def __init__(
        self,
        factors: Factors,
        *,
        zoning: Zoning | None = None,
        year_volatility: float | None = None,
    ) -> None:
        self.factors = factors
        self.zoning = zoning
        self.year_volatility = year_volatility

    @warns(caveats_of_fit)
    def fit(self, rows: pd.DataFrame) -> Self:
        """Fit both GLMs.

        Args:
            rows: Policies or cells, with the factors, `exposure`, `claim_count` and `claim_amount`.

        Returns:
            This model.
        """
        exposure, counts, amounts = outcomes(rows)
        rows, rate_offset, size_offset = self._prepare(rows)
        paid = counts > 0
        if paid.sum() <= LEAST_FREEDOM:
            raise InputError(
                f"the compound method needs at least {LEAST_FREEDOM + 1} rows with a paid claim, "
                f"and has {paid.sum()}."
            )
        self.levels_ = levels_of(rows, self.factors)
        self._of_cells = is_aggregated(rows)
        self.last_year_ = int(rows["year"].max()) if "year" in rows else None
        self._fit_counts(rows, counts, exposure, rate_offset)
        banded = replace(self._factors("frequency"), bands=self.frequency_.factors_.bands)
        flat = GLM(Factors(), family="gamma", year_control=False)
        sizes, warnings = amounts[paid] / counts[paid], []
        for glm in (GLM(banded, family="gamma"), flat):
            self.severity_ = glm.fit(
                rows[paid], sizes, weight=counts[paid], offset=size_offset[paid]
            )
            if paid.sum() - glm.rank_ >= max(LEAST_FREEDOM, glm.rank_ // 2):
                break
        if self.severity_ is flat:
            warnings.append(
                "Too few rows have claims to rate claim size: all get the same mean size."
            )
        if not (self.frequency_.converged_ and self.severity_.converged_):
            warnings.append("A GLM of the compound method did not converge.")
        self.warnings_ = self.notes_ = tuple(warnings)  # `notes_` is the released name
        self.shape_ = 1 / max(self.severity_.dispersion_, 1 / _MOST_SHAPE)
        if self.year_volatility is None:
            self.year_step_ = Shock(
                *(year_step(g, rows) for g in (self.frequency_, self.severity_))
            )
        else:
            self.year_step_ = Shock(self.year_volatility**2, self.year_volatility**2)
        return self

    def predict(
        self,
        rows: pd.DataFrame,
        *,
        level: float = 0.95,
        by: ArrayLike | None = None,
        shock: Shock = NO_SHOCK,
    ) -> pd.DataFrame:
        """Predict payment per unit of exposure.

        Args:
            rows: Policies or cells, with the factors and `exposure`.
            level: The probability that is to be covered.
            by: A label for each row, to take each label's rows together.
            shock: A relative variance of rate and size that all rows share, as from `misfit`.

        Returns:
            `expected`, `lower` and `upper`, by the index of `rows` or by label. Where `rows` has
            outcomes, `in_region` says whether each lies in its region.
        """
        codes, labels = _groups(rows, by)
        payments = self.payments(rows, by=by, shock=shock)
        lower, upper = (payments.quantile(p) for p in tails(level))
        totals = {"expected": payments.claims * payments.size, "lower": lower, "upper": upper}
        table = pd.DataFrame(totals, index=labels).div(payments.exposure, axis=0)
        if "claim_amount" in rows:
            counts, amounts = (np.bincount(codes, v).astype(float) for v in outcomes(rows)[1:])
            table["in_region"] = payments.distance(counts, amounts) <= chi_square(level)
        return table

    def region(
        self, profile: Mapping[str, object], *, exposure: float, level: float = 0.95
    ) -> Region:
        """The region and the interval for `exposure` years of a profile.

        Args:
            profile: A value for each factor, `area` under a zoning, and optionally `year`.
            exposure: In years. A model of cells takes it as one cell; a model of policies, as
                independent policies of a year each.
            level: The probability that is to be covered.

        Returns:
            The region of claim rate and size, with the interval for their product.
        """
        row = profile_row(profile, self.factors, self.levels_).assign(exposure=exposure)
        copies = 1.0 if self._of_cells else max(exposure, 1.0)
        return self._payments(row, None, NO_SHOCK, copies).region(0, level)

    def payments(
        self, rows: pd.DataFrame, *, by: ArrayLike | None = None, shock: Shock = NO_SHOCK
    ) -> Payments:
        """Predict the distribution of total payments.

        Args:
            rows: Policies or cells, with the factors and `exposure`.
            by: A label for each row, to take each label's rows together.
            shock: A relative variance of rate and size that all rows share, as from `misfit`.

        Returns:
            That of each row, or of each label in sorted order.
        """
        return self._payments(rows, by, shock, 1.0)

    def misfit(self, rows: pd.DataFrame, *, by: ArrayLike) -> Shock:
        """How far groups of the training rows stray from the model, beyond chance.

        Pass it as the `shock` of predictions for such groups. It is Paule and Mandel's estimate.

        Args:
            rows: The training rows.
            by: A label for each row, to take each label's rows together.

        Returns:
            The relative variances of the groups' rates and sizes.
        """
        codes, _ = _groups(rows, by)
        known, errors = self._moments(rows, codes, grouped=True)
        counts, amounts = (np.bincount(codes, values) for values in outcomes(rows)[1:])
        paid = counts > 0
        return Shock(
            excess_variance(
                counts / known.claims - 1, 1 / known.claims + 1 / known.theta, errors.rate
            ),
            excess_variance(
                amounts[paid] / (counts * known.size)[paid] - 1,
                1 / (counts * known.shape)[paid],
                np.asarray(errors.size)[paid],
            ),
        )

    def score(self, rows: pd.DataFrame) -> float:
        """Judge the 95% intervals for payment per unit of exposure.

        Args:
            rows: As in `fit`.

        Returns:
            Minus their mean `interval_score`, so that higher is better.
        """
        return -mean_interval_score(rows, self.predict(rows))

    def _payments(
        self, rows: pd.DataFrame, by: ArrayLike | None, shock: Shock, copies: float
    ) -> Payments:
        """`copies` is the number of independent risks that share each row's exposure."""
        codes, _ = _groups(rows, by)
        known, errors = self._moments(rows, codes, grouped=by is not None)
        ahead = np.zeros(len(known.claims))
        if self.last_year_ is not None and "year" in rows:
            np.maximum.at(ahead, codes, rows["year"].to_numpy(dtype=float) - self.last_year_)
        rate = errors.rate + shock.rate + ahead * self.year_step_.rate
        return replace(
            known,
            theta=np.minimum(1 / ((1 + rate) / (copies * known.theta) + rate), _MOST_THETA),
            size_variance=errors.size + shock.size + ahead * self.year_step_.size,
        )

    def _fit_counts(
        self, rows: pd.DataFrame, counts: Floats, exposure: Floats, offset: Floats
    ) -> None:
        """Where a row expects well under one claim, as a policy does, the Poisson fit is nearly the
        same and many times faster. θ then comes from moments, and widens the coefficients' errors.
        """
        rare = counts.sum() * (exposure @ exposure) / exposure.sum() ** 2 < _RARE_CLAIMS
        glm = GLM(self._factors("severity"), family="poisson" if rare else "negative_binomial")
        self.frequency_ = glm.fit(rows, counts, exposure=exposure, offset=offset)
        self.theta_ = glm.theta_
        if rare:
            mean = glm.predict(rows, exposure=exposure, offset=offset)
            excess = max(float(((counts - mean) ** 2 - counts).sum()), 0.0)
            self.theta_ = 1 / max(excess / float(mean @ mean), 1 / _MOST_THETA)
            glm.covariance_ = glm.covariance_ * (1 + excess / mean.sum())

    def _factors(self, zoned_for: str) -> Factors:
        """Zones are a factor of the GLM whose response played no part in drawing them."""
        if self.zoning is None or self.zoning.target != zoned_for:
            return self.factors
        return replace(self.factors, categorical=(*self.factors.categorical, ZONE))

    def _prepare(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, Floats, Floats]:
        """The rows as the GLMs take them, and the offsets of rate and of size."""
        require_columns(rows, self.factors.names)
        none = np.zeros(len(rows))
        if self.zoning is None:
            return rows, none, none
        zone = self.zoning.zone_of(rows)
        rows, offset = rows.assign(**{ZONE: zone}), self.zoning.offset(zone)
        return (rows, none, offset) if self.zoning.target == "severity" else (rows, offset, none)

    def _moments(self, rows: pd.DataFrame, codes: Ints, *, grouped: bool) -> tuple[Payments, Shock]:
        """Each group's payments were the coefficients known, and the variances of their errors.

        A group's count and claim size each keep the mean and variance of its independent rows.
        """
        exposure = column(rows, "exposure", positive=True)
        rows, rate_offset, size_offset = self._prepare(rows)
        claims = self.frequency_.predict(rows, exposure=exposure, offset=rate_offset)
        size = self.severity_.predict(rows, offset=size_offset)
        years, count, squares, cost, second = (
            np.bincount(codes, values).astype(float)
            for values in (exposure, claims, claims**2, claims * size, claims * size**2)
        )
        variation = (1 + 1 / self.shape_) * second * count / cost**2 - 1
        known = Payments(
            years,
            count,
            self.theta_ * count**2 / squares,
            cost / count,
            1 / variation,
            np.zeros(len(count)),
        )
        groups = codes if grouped else None
        return known, Shock(
            error_variance(self.frequency_, rows, claims / count[codes], groups),
            error_variance(self.severity_, rows, claims * size / cost[codes], groups),
        )


def _groups(rows: pd.DataFrame, by: ArrayLike | None) -> tuple[Ints, pd.Index]:
    if by is None:
        return np.arange(len(rows)), rows.index
    labels = pd.Series(by)
    if len(labels) != len(rows):
        raise InputError(f"by needs a label for each of the {len(rows):,} rows.")
    codes, distinct = pd.factorize(labels, sort=True, use_na_sentinel=False)
    return np.asarray(codes, dtype=np.int64), pd.Index(distinct, name=labels.name)
