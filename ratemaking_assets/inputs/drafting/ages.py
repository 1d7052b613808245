"""Finding the dates that ages are counted from."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemaking_assets.inputs.drafting.guessing import Roles
from ratemaking_assets.inputs.drafting.sections import Section, toml
from ratemaking_assets.inputs.roles import names
from ratemaking_assets.inputs.roles.profile import Profile
from ratemaking_assets.inputs.values.codes import name_key

_SAME_AGE = 0.9  # the correlation with a date from which a column is taken to be its age


def find_ages(roles: Roles) -> dict[str, Profile]:
    """Free columns of dates by a new name for their age, unless the table has that age already."""
    taken = {name_key(column.name).replace("_", "") for column in roles.table.columns}
    ages: dict[str, Profile] = {}
    for column in roles.free:
        age = next((age for age, pattern in names.AGES.items() if column.named(pattern)), None)
        if age and column.dates is not None and not _is_given(column.dates, roles.free):
            choices = (age, f"{column.words.replace(' ', '_')}_age")
            if name := next((n for n in choices if n.replace("_", "") not in taken), None):
                ages[name] = roles.claim(column)
                taken.add(name.replace("_", ""))
    return ages


def add_ages(section: Section, ages: dict[str, Profile], *, is_dated: bool) -> None:
    """Add the key, or offer it where the rows have neither a start nor a year."""
    if not ages:
        return
    pairs = ", ".join(f"{toml(name)} = {toml(column)}" for name, column in ages.items())
    if is_dated:
        section.lines.append(f"ages = {{ {pairs} }}  # guess: whole years to the row's start")
    else:
        section.comment(f"ages = {{ {pairs} }}  # optional: it needs the rows' year")


def _is_given(dates: pd.Series, columns: Sequence[Profile]) -> bool:
    days = (dates - dates.min()) / np.timedelta64(1, "D")
    numbers = (c.numbers for c in columns if c.numbers is not None and c.levels > 1)
    with np.errstate(all="ignore"):
        return dates.nunique() > 1 and any(abs(days.corr(other)) > _SAME_AGE for other in numbers)
