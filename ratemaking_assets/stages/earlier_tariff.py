"""What the keys that name an earlier tariff share: `tariff.current` and `territory.zones_from`."""

from pathlib import Path

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.study import Study


def area_columns(study: Study) -> list[str]:
    """The names that a user's table may have for its column of area codes."""
    usual = ["area", study.policies and study.policies.area, study.areas and study.areas.id]
    return [name for name in usual if isinstance(name, str)]


def refuse_if_replaced(path: Path, published: Path, *, key: str, harm: str) -> None:
    """Raise `InputError` if `path` is in the `published` tariff, which this run replaces."""
    if path.resolve().is_relative_to(published.resolve()):
        message = f"this run replaces that tariff, so {harm}."
        remedy = f"Name its kept copy in {published.with_name('tariffs')}."
        raise InputError(Problem(message, remedy, str(path), key=key))
