"""Averaging the controls out of a price.

The price without the controls D is Σ μ(x, d) P(d) over the whole book's mix of them (Lindholm,
Richman, Tsanakas and Wüthrich). A control that interacts with nothing only scales the base rate.
Where one interacts with a rating factor, its "partner", the mean changes that factor's table. A
mean of products is no product, so two partners also need a table of their own. That is exact; with
three or more, what is left beyond their pairs is of the third order in the interactions.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.glm.model import GLM
from ratemaking_assets.glm.terms import Term

_MOST_VALUES = 200  # of a numeric control. Beyond that, like values are averaged together


class ControlAverage:
    """What averaging over the controls adds to the tables of their `partners`.

    Args:
        models: The GLM of "frequency", and perhaps that of "severity".
        policies: The book whose mix of the controls, by exposure, is averaged over.
    """

    def __init__(self, models: Mapping[str, GLM], policies: pd.DataFrame) -> None:
        self._models, self._policies = models, policies
        self._controls = set(models["frequency"].factors_.controls)
        crossed = [t for t in models["frequency"].terms_ if self._controls & set(t.columns)]
        columns = (column for term in crossed for column in term.columns)
        self.partners = list(dict.fromkeys(c for c in columns if c not in self._controls))
        if self.partners:
            self._mix = _mix(policies, sorted(self._controls))

    def effect(self, measure: str, probes: pd.DataFrame) -> Floats:
        """The log relativity for each row of `probes`, which has a column for one factor or two.

        For two it is what their own tables leave. Severity's is what makes the cost a mean too.
        """
        if not set(probes) <= set(self.partners):
            return np.zeros(len(probes))
        of_claims = self._log_mean(["frequency"], probes)
        if measure == "frequency":
            return of_claims
        return self._log_mean(["frequency", "severity"], probes) - of_claims

    def _log_mean(self, measures: Sequence[str], probes: pd.DataFrame) -> Floats:
        terms = [term for measure in measures for term in self._models[measure].terms_]
        alone = (t.contribution(self._mix) for t in terms if set(t.columns) <= self._controls)
        weight = self._mix["exposure"].to_numpy(float) * np.exp(sum(alone))
        relative = []
        for partner in self.partners:
            # A partner that is not among the probes stands at its average over the book.
            book = _mix(self._policies, [partner])
            usual = np.average(self._crossed(terms, book[partner]), 0, book["exposure"])
            weight = weight * usual
            if partner in probes:
                relative.append(self._crossed(terms, probes[partner]) / usual)
        weight /= weight.sum()
        mean = np.prod(relative, axis=0) @ weight
        if len(relative) == 2:
            mean /= (relative[0] @ weight) * (relative[1] @ weight)
        return np.asarray(np.log(mean))

    def _crossed(self, terms: Sequence[Term], values: pd.Series) -> Floats:
        """A partner's interactions with the controls: a row per value, across the mix."""
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        cells = pd.DataFrame({values.name: distinct}).merge(self._mix, how="cross")
        own = [t for t in terms if values.name in t.columns and self._controls & set(t.columns)]
        effect = np.sum([term.contribution(cells) for term in own], axis=0)
        return np.asarray(np.exp(effect).reshape(len(distinct), -1)[codes])


def _mix(policies: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Each combination of the `columns` that the book has, with its exposure."""
    rows = policies[[*columns, "exposure"]]
    for column in columns:
        if rows[column].dtype.kind == "f" and rows[column].nunique() > _MOST_VALUES:
            alike = np.ceil(rows[column].rank(pct=True) * _MOST_VALUES)
            rows = rows.assign(**{column: rows[column].groupby(alike).transform("median")})
    return rows.groupby(list(columns), dropna=False, observed=True, as_index=False).sum()
