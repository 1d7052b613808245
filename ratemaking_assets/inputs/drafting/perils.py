"""Drafting the perils: from columns of the policies, or from the values of a column of claims."""

import re
from collections.abc import Sequence

from ratemaking_assets.inputs.drafting.outcomes import Peril
from ratemaking_assets.inputs.drafting.premium import charged
from ratemaking_assets.inputs.drafting.sections import Section, toml
from ratemaking_assets.inputs.roles import names
from ratemaking_assets.inputs.roles.profile import Profile
from ratemaking_assets.study.perils import unusable_names

_MOST_GUESSED = 12  # more values than this are causes of loss, which a user would group
_ROLE = re.compile(rf"{names.OF_CLAIMS}|{names.VAGUE_COUNT}|{names.VAGUE_COST}|tot(al)?|of|de")
_SHORTEST_STEM = 3
_COVERED = 'covered = { cover = ["comprehensive"] }  # optional: who holds this cover. Default: all'


def named_perils(perils: Sequence[Peril]) -> dict[str, Peril]:
    """The perils by the words that their columns share. None unless each has words of its own.

    A column that is simply called "claims" may be of any peril, or of all.
    """
    named = {}
    for peril in perils:
        first, *others = (column.words.split() for column in peril.columns)
        own = [word for word in first if word.isalpha() and not _ROLE.fullmatch(word)]
        named["_".join(word for word in own if all(word in words for words in others))] = peril
    return {} if len(named) < len(perils) or any(unusable_names(named)) else named


def sections_of_columns(perils: dict[str, Peril], premiums: Sequence[Profile]) -> list[Section]:
    """A section for each peril that has columns of its own."""
    sections = _sections(list(perils), premiums)
    all_have_costs = all(peril.cost for peril in perils.values())
    for section, peril in zip(sections, perils.values(), strict=True):
        section.guess("claim_count", peril.count, "the number of its claims")
        if all_have_costs:
            section.guess("claim_amount", peril.cost, "their total cost")
        elif peril.cost:
            section.todo("claim_amount", peril.cost, "every peril needs its cost, or none has one")
    return sections


def sections_of_values(
    claims: Section, column: Profile, premiums: Sequence[Profile], *, has_policies: bool
) -> list[Section]:
    """Add the key for the `column` of perils, and return any sections that its values need."""
    values = column.text.value_counts().index.tolist()
    if len(values) > _MOST_GUESSED or any(unusable_names(values)):
        what = f"these would be rated as one; group them under [perils.NAME]: {toml(values)}"
        claims.todo("peril", column, what)
        return []
    claims.guess("peril", column, f"each of {toml(values)} gets rates of its own")
    sections = _sections(values, premiums)
    if any(section.sets("premium") for section in sections):
        return sections
    # Without sections, a value that only a later file has is a peril too.
    if has_policies:
        claims.comment(
            "If not all hold every cover, give each peril a [perils.NAME] with `covered`."
        )
    return []


def _sections(perils: Sequence[str], premiums: Sequence[Profile]) -> list[Section]:
    """A section for each of `perils`, with the premium that is named after it alone."""
    owners = {c: [name for name in perils if _is_named_after(c, name)] for c in charged(premiums)}
    sections = []
    for name in perils:
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml(name)
        section = Section(f"perils.{key}", "a peril with rates of its own")
        if own := [column for column, after in owners.items() if after == [name]]:
            why = "its premium; a policy without one is taken to lack the cover"
            section.guess("premium", own[0] if len(own) == 1 else own, why)
        else:
            section.comment(_COVERED)
        sections.append(section)
    return sections


def _is_named_after(premium: Profile, peril: str) -> bool:
    """Whether a word of one name starts the other's, as PremDamAll goes with Damage."""
    words = [word for word in premium.words.split() if not re.fullmatch(names.PREMIUM, word)]
    pairs = [sorted((a, b), key=len) for a in words for b in names.words_of(peril).split()]
    return any(
        short == long or (len(short) >= _SHORTEST_STEM and long.startswith(short))
        for short, long in pairs
    )
