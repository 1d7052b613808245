"""What lets a model of `fit(data, y, exposure=...)` be cross-validated by scikit-learn."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.estimator import Estimator
from ratemaking_assets.errors import InputError
from ratemaking_assets.evaluation.deviance import unit_deviance
from ratemaking_assets.evaluation.volatility import POWER

_BY_ROW = ("exposure", "weight", "offset")


class Regressor(Estimator):
    """An estimator of the mean of `y`, whose `fit` calls `_note_fit`."""

    predict: Callable[..., Floats]
    _fitted_with: tuple[str, ...] = ()

    def score(
        self,
        data: pd.DataFrame,
        y: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Judge the predictions by the deviance of the model's own family.

        scikit-learn hands `params` to `fit` alone, unless its metadata routing is on. So a model
        that was fitted with an exposure or an offset, and is given none here, takes the column of
        that name from `data`.

        Args:
            data: Rows with the factors.
            y: Their outcomes, as in `fit`.
            exposure: Each row's exposure.
            weight: Each row's weight in the mean. By default all count alike.
            offset: Added to each row's linear predictor.

        Returns:
            Minus the mean deviance, so that higher is better.
        """
        self._require_fit()
        given = {"exposure": exposure, "offset": offset}
        for name in self._fitted_with:
            if given[name] is None and name not in data:
                raise InputError(
                    f"the model was fitted with an {name}, and has none to be scored with. "
                    f"Pass `{name}`, or give the data a column {name!r}."
                )
            given[name] = data[name] if given[name] is None else given[name]
        expected = self.predict(data, **{k: x for k, x in given.items() if x is not None})
        family: Any = getattr(self, "family", "poisson")
        deviance = unit_deviance(y, expected, family=family, theta=getattr(self, "theta_", np.inf))
        if family == "tweedie" and given["exposure"] is not None:
            # That of the losses per unit of exposure, times the exposure.
            deviance *= np.asarray(given["exposure"], dtype=float) ** (POWER - 1)
        weights = None if weight is None else np.asarray(weight, dtype=float)
        return -float(np.average(deviance, weights=weights))

    def get_metadata_routing(self) -> Any:
        """Ask scikit-learn, if its metadata routing is on, for the exposure, weight and offset.

        Returns:
            The request, for both `fit` and `score`.
        """
        from sklearn.utils.metadata_routing import MetadataRequest

        request = MetadataRequest(owner=type(self).__name__)
        for method in ("fit", "score"):
            for name in inspect.signature(getattr(self, method)).parameters.keys() & _BY_ROW:
                getattr(request, method).add_request(param=name, alias=True)
        return request

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())

    def _note_fit(self, **by_row: ArrayLike | None) -> None:
        """Remember which of `exposure` and `offset` a prediction needs to be set against `y`."""
        self._fitted_with = tuple(name for name, values in by_row.items() if values is not None)
