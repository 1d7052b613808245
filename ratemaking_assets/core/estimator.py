"""scikit-learn's protocol for estimators, without the second that importing it takes."""

import inspect
from copy import deepcopy
from typing import Any, Self

from ratemaking_assets.core.display import Shown
from ratemaking_assets.errors import InputError, nearest


class Estimator(Shown):
    """A model that keeps each argument of its constructor under the same name.

    What `fit` finds goes in attributes whose names end in an underscore.
    """

    # Arguments that were left as None, and that the constructor worked out from the others.
    _derived: tuple[str, ...] = ()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings, as scikit-learn asks for them.

        Args:
            deep: Has no effect.

        Returns:
            The constructor's arguments, by name.
        """
        names = inspect.signature(type(self)).parameters
        return {name: None if name in self._derived else getattr(self, name) for name in names}

    def set_params(self, **params: Any) -> Self:
        """Change settings, and forget any fit.

        Args:
            params: New values for the constructor's arguments.

        Returns:
            This model.
        """
        settings = self.get_params()
        for name in params.keys() - settings.keys():
            hint = nearest(name, settings)
            raise InputError(f"{type(self).__name__} has no setting {name!r}. {hint}")
        self.__dict__ = vars(type(self)(**settings | params))
        return self

    def __sklearn_clone__(self) -> Self:
        return type(self)(**deepcopy(self.get_params()))

    def __sklearn_is_fitted__(self) -> bool:
        return any(name.endswith("_") for name in vars(self))

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=False))

    def _require_fit(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise InputError(f"this {type(self).__name__} is not fitted. Call `fit` first.")

    def _shown_facts(self) -> dict[str, Any]:
        fitted = {name: x for name, x in super()._shown_facts().items() if name.endswith("_")}
        return self.get_params() | (fitted or {"fitted": "not yet"})

    def _shown_caveats(self) -> tuple[str, ...]:
        return caveats_of_fit(self)


def caveats_of_fit(model: Estimator) -> tuple[str, ...]:
    """A model's own `warnings_`, and a sentence if it did not converge."""
    own = tuple(getattr(model, "warnings_", ()))
    if getattr(model, "converged_", True):
        return own
    remedy = "Look for extreme values in numeric factors."
    return (*own, f"The {type(model).__name__} did not converge. {remedy}")
