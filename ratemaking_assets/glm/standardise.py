"""The standardising GLMs: what each policy should cost before territory is considered."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import Factors
from ratemaking_assets.glm.banding import gam_bands
from ratemaking_assets.glm.model import GLM


@dataclass(frozen=True)
class Standardised:
    """A Poisson GLM for frequency and, where there are amounts, a gamma GLM for severity."""

    frequency: GLM
    severity: GLM | None

    def expected(self, policies: pd.DataFrame) -> pd.DataFrame:
        """`expected_claims`, and with amounts `expected_severity` and `expected_cost`, by row.

        The severity is that of a claim with an amount. Offsets used in the fit are not included.
        """
        claims = self.frequency.predict(policies, exposure=policies["exposure"])
        table = pd.DataFrame({"expected_claims": claims}, index=policies.index)
        if self.severity is not None:
            table["expected_severity"] = self.severity.predict(policies)
            table["expected_cost"] = claims * table["expected_severity"]
        return table


def standardise(
    policies: pd.DataFrame,
    factors: Factors,
    *,
    banding: Literal["gam", "quantile"] = "gam",
    frequency_offset: ArrayLike | None = None,
    severity_offset: ArrayLike | None = None,
) -> Standardised:
    """Fit both GLMs on the same bands. The offsets, one per row, are on the log scale.

    A numeric factor without cuts is banded where a Poisson GAM's effect changes, or by quantile.
    """
    uncut = set(factors.numeric) - set(factors.bands) - set(factors.linear)
    if uncut and banding == "gam":
        counts, exposure = policies["claim_count"], policies["exposure"]
        found = gam_bands(policies, counts, factors, family="poisson", exposure=exposure)
        factors = replace(factors, bands={**found, **factors.bands})
    frequency = GLM(factors).fit(
        policies, policies["claim_count"], exposure=policies["exposure"], offset=frequency_offset
    )
    if "costed_claims" not in policies or not (costed := policies["costed_claims"] > 0).any():
        return Standardised(frequency, None)
    claims = policies[costed]
    offset = None if severity_offset is None else np.asarray(severity_offset)[costed.to_numpy()]
    severity = GLM(frequency.factors_, family="gamma").fit(
        claims,
        claims["claim_amount"] / claims["costed_claims"],
        weight=claims["costed_claims"],
        offset=offset,
    )
    return Standardised(frequency, severity)


def one_way(glm: GLM, policies: pd.DataFrame, *, expected: ArrayLike | None = None) -> pd.DataFrame:
    """Actual against expected claims: `factor, level, exposure, actual, expected`.

    `expected` defaults to the frequency model `glm`'s own. Linear factors are shown in bands.
    """
    exposure = policies["exposure"].to_numpy(dtype=float)
    fitted = glm.predict(policies, exposure=exposure) if expected is None else expected
    totals = {"exposure": exposure, "actual": policies["claim_count"], "expected": fitted}
    tables = [pd.DataFrame(columns=["factor", "level", *totals])]
    for term in glm.terms_:
        if term.kind in ("interaction", "year"):
            continue
        axis = term.coarse or term.axes[0]
        labels = [*axis.labels, "(unseen)"]
        codes = axis.codes(policies) % len(labels)
        sums = {k: np.bincount(codes, np.asarray(x, float), len(labels)) for k, x in totals.items()}
        table = pd.DataFrame({"factor": term.name, "level": labels, **sums})
        tables.append(table[table["exposure"] > 0])
    return pd.concat(tables[1:] or tables, ignore_index=True)
