"""The controls of [factors] held against each other, and turned into what a fit takes."""

import math
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, groupby, pairwise
from typing import TYPE_CHECKING

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.steering import CURRENT, Choice, Steering
from ratemaking_assets.errors import Problem

if TYPE_CHECKING:
    from ratemaking_assets.study.model import FactorsSettings
    from ratemaking_assets.study.schema import Study


def steering_of(settings: "FactorsSettings") -> Steering:
    """The controls by their columns in the canonical tables, with a band as a number in it."""

    def choice(name: str, written: object) -> Choice:
        chosen = _choice(settings, name, written)
        assert chosen is not None
        return chosen

    return Steering(
        monotone={
            factor_column(name): order if isinstance(order, str) else tuple(map(str, order))
            for name, order in settings.monotone.items()
        },
        fixed={
            factor_column(name): {choice(name, level): x for level, x in values.items()}
            for name, values in settings.fixed.items()
        },
        groups={
            factor_column(name): {group: tuple(map(str, held)) for group, held in groups.items()}
            for name, groups in settings.groups.items()
        },
        base={factor_column(name): choice(name, level) for name, level in settings.base.items()},
        frequency_only=tuple(map(factor_column, dict.fromkeys(settings.frequency_only))),
        severity_only=tuple(map(factor_column, dict.fromkeys(settings.severity_only))),
        inertia=settings.inertia or 0.0,
    )


def as_number(written: object) -> float | None:
    """The finite number that a level or a key spells, if it spells one."""
    try:
        number = float(str(written))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def in_band(written: object, cuts: Sequence[float]) -> float | None:
    """A number in the band that is `written` as in the tariff's table, or as a number in it.

    >>> [in_band(text, [25, 40]) for text in ("<= 25", "(25, 40]", "> 40", "33", "(25, 30]")]
    [25, 40, 41, 33.0, None]
    """
    if (number := as_number(written)) is not None or not cuts:
        return number
    bands = {f"≤{cuts[0]:.12g}": cuts[0], f">{cuts[-1]:.12g}": cuts[-1] + 1}
    bands |= {f"({low:.12g},{high:.12g}]": high for low, high in pairwise(cuts)}
    return bands.get(re.sub(r"\s", "", str(written)).replace("<=", "≤"))


def _choice(settings: "FactorsSettings", name: str, written: object) -> Choice | None:
    if name in settings.categorical:
        return str(written)
    return in_band(written, settings.bands.get(name, ()))


def _rate(settings: "FactorsSettings", name: str, written: object) -> str | int:
    """What tells apart the factor's relativities: a band's position, or a level or its group."""
    if isinstance(choice := _choice(settings, name, written), int | float):
        return bisect_left(settings.bands.get(name, ()), choice)
    groups = settings.groups.get(name, {})
    level = str(choice)
    return next((group for group in groups if level in map(str, groups[group])), level)


def contradictions(study: "Study") -> Iterator[Problem]:
    """Each control that another one, or the rest of the study, rules out."""
    if study.perils:  # it is each peril's own study that is fitted
        return
    settings = study.factors
    yield from _of_roles(study)
    yield from _of_complements(study)
    yield from _of_labels(settings)
    for name in settings.groups:
        yield from _of_groups(settings, name)
    unreadable = list(_unreadable(settings))
    yield from unreadable
    if not unreadable:
        for name in settings.fixed:
            yield from _of_fixed(settings, name)


def _of_roles(study: "Study") -> Iterator[Problem]:
    settings, policies = study.factors, study.policies
    for key in ("monotone", "fixed", "base"):
        for name in (name for name in getattr(settings, key) if name in settings.controls):
            message = f"{name!r} is also in factors.controls, and so gets no relativities."
            yield Problem(message, "Remove it from one of them.", key=f"factors.{key}")
    for name in (name for name in settings.frequency_only if name in settings.severity_only):
        message = f"{name!r} is also in factors.severity_only."
        yield Problem(message, "Keep one.", key="factors.frequency_only")
    for pair in settings.pairs:
        named = f"factors.interactions has {pair[0]!r} with {pair[1]!r}"
        for name in (name for name in pair if name in settings.fixed):
            message = f"{name!r} is fixed, but {named}, which would move its relativities."
            yield Problem(message, "Keep one.", key="factors.fixed")
        roles = [
            set(pair) & set(only) for only in (settings.frequency_only, settings.severity_only)
        ]
        if all(roles) and roles[0] != roles[1]:
            message = f"{named}, and with factors.severity_only no model would have both."
            yield Problem(message, "Remove the pair.", key="factors.frequency_only")
    amounts = (policies and policies.claim_amount) or (study.claims and study.claims.amount)
    if settings.severity_only and not amounts:
        remedy = "Name a column of amounts, or remove the key."
        yield Problem("the study has no claim amounts.", remedy, key="factors.severity_only")
    if policies and not policies.counts:
        for key in ("frequency_only", "severity_only", "inertia"):
            if getattr(settings, key):
                message = "needs claim counts, and policies.counts is false."
                yield Problem(message, "Remove the key.", key=f"factors.{key}")


def _of_complements(study: "Study") -> Iterator[Problem]:
    settings = study.factors
    for section in ("factors", "territory"):
        if getattr(study, section).complement == CURRENT and study.tariff.current is None:
            remedy = "Name it in tariff.current."
            yield Problem("needs the tariff in force.", remedy, key=f"{section}.complement")
    by_hand = settings.complement == CURRENT and not settings.credibility
    if by_hand and settings.inertia is None:
        message = "factors.credibility is false, so nothing says how far to trust the claims."
        yield Problem(message, "Set factors.inertia, such as 30.", key="factors.complement")
    if settings.inertia is not None and not by_hand:
        message = 'is for factors.complement = "current" with factors.credibility = false.'
        yield Problem(message, "Set both, or remove it.", key="factors.inertia")


def _of_labels(settings: "FactorsSettings") -> Iterator[Problem]:
    """Two factors that readers could not tell apart, and whose tables a plan could not either."""
    called: dict[str, str] = {}
    for name in settings.names:
        label = settings.labels.get(name, name)
        if (other := called.setdefault(label, name)) != name:
            message = f"{other!r} and {name!r} would both be called {label!r}."
            yield Problem(message, "Change one.", key="factors.labels")


def _of_groups(settings: "FactorsSettings", name: str) -> Iterator[Problem]:
    groups, key = settings.groups[name], f"factors.groups.{name}"
    members = {group: set(map(str, levels)) for group, levels in groups.items()}
    for first, second in combinations(members, 2):
        if shared := members[first] & members[second]:
            message = f"{min(shared)!r} is in both {first!r} and {second!r}."
            yield Problem(message, "Put each level in one group.", key=key)
    for group, other in ((a, b) for a in members for b in members if a != b and a in members[b]):
        message = f"{group!r} is both a group and a level of {other!r}."
        yield Problem(message, "Rename the group.", key=key)


def _unreadable(settings: "FactorsSettings") -> Iterator[Problem]:
    """The orders and the bands that do not suit their factor."""
    for name, order in settings.monotone.items():
        key = f"factors.monotone.{name}"
        if isinstance(order, str):
            if name in settings.groups:
                message = f"{name!r} is in factors.groups, whose groups have no order of their own."
                yield Problem(message, "List its levels or groups by rising cost.", key=key)
        elif name in settings.numeric:
            yield Problem(f"{name!r} is numeric.", 'Give "increasing" or "decreasing".', key=key)
        else:
            runs = Counter(rate for rate, _ in groupby(_rate(settings, name, x) for x in order))
            for rate in (rate for rate, count in runs.items() if count > 1):
                what = "the group" if rate in settings.groups.get(name, ()) else "the level"
                remedy = "List each level once, and those of one of factors.groups together."
                yield Problem(f"{what} {rate!r} stands in two places.", remedy, key=key)
    written = [("base", name, level) for name, level in settings.base.items()]
    for name, values in settings.fixed.items():
        if name in settings.numeric and name not in settings.bands:
            why = "is in factors.linear" if name in settings.linear else "is banded from the data"
            message = f"{name!r} {why}, so it has no bands to fix."
            yield Problem(message, "Give its cuts in factors.bands.", key=f"factors.fixed.{name}")
        else:
            written += [("fixed", name, level) for level in values]
    for key, name, level in written:
        if _choice(settings, name, level) is None:
            cuts = ", ".join(f"{cut:g}" for cut in settings.bands.get(name, ()))
            as_band = f', or a band as "≤ A", "(A, B]" or "> B" on the cuts {cuts}' if cuts else ""
            message = f"the factor {name!r} has no band {level!r}."
            yield Problem(message, f"Give a number{as_band}.", key=f"factors.{key}.{name}")


def _of_fixed(settings: "FactorsSettings", name: str) -> Iterator[Problem]:
    key = f"factors.fixed.{name}"
    stated = [(level, x, f"{level!r} at {x:g}") for level, x in settings.fixed[name].items()]
    if name in settings.base:
        stated.append((str(settings.base[name]), 1.0, f"factors.base {settings.base[name]!r} at 1"))
    for (first, x, said), (second, y, also) in combinations(stated, 2):
        if _rate(settings, name, first) == _rate(settings, name, second):
            if x != y:
                shared = "one band" if name in settings.numeric else "one of factors.groups"
                why = "" if first == second else f", as they are in {shared}"
                yield Problem(f"{said} contradicts {also}{why}.", "Change one.", key=key)
        elif (_rank(settings, name, first) - _rank(settings, name, second)) * (x - y) < 0:
            message = f"{said} and {also} go against factors.monotone.{name}."
            yield Problem(message, "Change one.", key=key)
            break
    rates = {_rate(settings, name, level) for level, _, _ in stated}
    in_full = name in settings.bands and len(rates) > len(settings.bands[name])
    if name in settings.monotone and not in_full and all(x != 1 for _, x, _ in stated):
        message = f"with factors.monotone.{name}, it matters which level these are relative to."
        yield Problem(message, "Name it in factors.base, or fix it at 1.", key=key)


def _rank(settings: "FactorsSettings", name: str, level: str) -> float:
    """A number that rises with the cost that `monotone` asks for; NaN where it does not say."""
    order, rate = settings.monotone.get(name, []), _rate(settings, name, level)
    if isinstance(order, str):
        number = as_number(rate)
        return math.nan if number is None else number if order == "increasing" else -number
    rates = [_rate(settings, name, listed) for listed in order]
    return rates.index(rate) if rate in rates else math.nan
