"""What readers call the rating factors."""

from collections.abc import Callable, Mapping

import pandas as pd

from ratemaking_assets.columns import factor_column

Labeller = Callable[[str], str]

_OF_FACTORS = ("factor", "uncapped_factor", "term", "first", "second")


def labeller(labels: Mapping[str, str]) -> Labeller:
    """A function from a factor, its canonical column or a pair of them to what `labels` call it.

    >>> label = labeller({"bm": "Bonus-malus", "area": "Garage"})
    >>> label("bm × area_factor"), label("fuel")
    ('Bonus-malus × Garage', 'fuel')
    """
    known = {factor_column(name): label for name, label in labels.items()} | dict(labels)
    return lambda name: " × ".join(known.get(part, part) for part in name.split(" × "))


def relabelled(table: pd.DataFrame, label: Labeller) -> pd.DataFrame:
    """`table` for readers, with labels in the columns that name a factor.

    >>> relabelled(pd.DataFrame({"factor": ["bm"], "level": ["bm"]}), str.upper).values.tolist()
    [['BM', 'bm']]
    """
    named = [column for column in _OF_FACTORS if column in table]
    return table.assign(**{name: table[name].map(label, na_action="ignore") for name in named})
