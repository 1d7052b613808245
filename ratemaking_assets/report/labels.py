"""What readers call the rating factors."""

from collections.abc import Callable, Mapping

from ratemaking_assets.columns import factor_column

Labeller = Callable[[str], str]


def labeller(labels: Mapping[str, str]) -> Labeller:
    """A function from a factor, its canonical column or a pair of them to what `labels` call it.

    >>> label = labeller({"bm": "Bonus-malus", "area": "Garage"})
    >>> label("bm × area_factor"), label("fuel")
    ('Bonus-malus × Garage', 'fuel')
    """
    known = {factor_column(name): label for name, label in labels.items()} | dict(labels)
    return lambda name: " × ".join(known.get(part, part) for part in name.split(" × "))
