"""`ratemaking explain`: an area's story, from the tariff's folder alone."""

import unicodedata
from pathlib import Path

import pandas as pd

from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.inputs.values.codes import match_codes, name_key
from ratemaking_assets.tariff import exhibits
from ratemaking_assets.tariff.model import Layout
from ratemaking_assets.tariff.places import place_names
from ratemaking_assets.tariff.storage import load_tariff
from ratemaking_assets.tariff.stories import stories

_LISTED = 12
_UNTOLD = (
    "This folder does not record the area's claims or how they were smoothed. "
    "`ratemaking run` publishes a tariff that does."
)


def explain(tariff: Path | str, area: str) -> list[str]:
    """Tell how one area came to its rate.

    Args:
        tariff: A tariff's folder.
        area: The area's code, as a policy would have it, or its place name.

    Returns:
        A title, and then a short paragraph for each step from its claims to its rate.
    """
    loaded = load_tariff(tariff)
    if loaded.territory is None:
        message = "this tariff has no territory, so every area is rated alike."
        remedy = "`ratemaking score --explain` shows a policy's relativities."
        raise InputError(Problem(message, remedy, str(tariff)))
    code = _find(loaded.territory.areas, str(area), loaded.layout)
    experience = exhibits.read_exhibit(tariff, exhibits.EXPERIENCE)
    impact = exhibits.read_exhibit(tariff, exhibits.IMPACT)
    story = stories(loaded, experience, impact, only=[code])[code]
    return [*story, _UNTOLD] if experience is None else story


def _find(areas: pd.DataFrame, wanted: str, layout: Layout) -> str:
    """The code of the one area that is `wanted`: a code, a name, or a part of a name."""
    codes, typed = areas["area"].tolist(), pd.Series([wanted], dtype="str")
    if wanted in codes:
        return wanted
    names = areas["name"].fillna("").tolist() if "name" in areas else [""] * len(codes)
    places = place_names(areas).tolist()
    key, keys = _plain(wanted), [_plain(name) for name in names]
    # A whole name goes first, as a code's prefix could also be the start of a name.
    matches = [at for at, name in enumerate(keys) if (key and name == key) or places[at] == wanted]
    if not matches:
        prefix, recode, width = layout.prefix, layout.recode, layout.code_width
        code = match_codes(typed, codes, prefix=prefix, recode=recode, width=width).iloc[0]
        if pd.notna(code):
            return str(code)
        matches = [at for at, name in enumerate(keys) if key and key in name]
    if len(matches) == 1:
        return str(codes[matches[0]])
    if not matches:
        hint = nearest(wanted, [*codes, *filter(None, names)])
        raise InputError(Problem(f"The tariff has no area {wanted!r}.", hint))
    more = f" and {len(matches) - _LISTED:,} more" if len(matches) > _LISTED else ""
    listed = ", ".join(places[at] for at in matches[:_LISTED])
    raise InputError(Problem(f"{wanted!r} could be {listed}{more}.", "Give the code of one."))


def _plain(name: str) -> str:
    """A name without case, accents or punctuation.

    >>> _plain("Saint-Étienne") == _plain("saint etienne")
    True
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name_key(name))))
