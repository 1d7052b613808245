"""Phrases that several stages share."""

from collections.abc import Sequence

from ratemaking_assets.pipeline.step import HOLDOUT, Check, Verdict


def split_name(split: str) -> str:
    """What a sentence calls a test split.

    >>> split_name("holdout"), split_name("2025")
    ('the holdout', '2025')
    """
    return "the holdout" if split == HOLDOUT else split


def listed(words: Sequence[str]) -> str:
    """`words` as a sentence lists them.

    >>> listed(["a"]), listed(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def before_publishing(check: Check, faults: Sequence[str], fine: str) -> Verdict:
    """The verdict of a check that guards the tariff: its `faults`, or else the sentence `fine`."""
    return check(not faults, f"Nothing is published: {'; '.join(faults)}." if faults else fine)
