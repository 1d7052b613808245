"""Which table to read from a file that holds several."""

from collections.abc import Callable, Mapping, Sequence

from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.inputs.raw import listed, refuse
from ratemaking_assets.inputs.values.codes import name_key


class SeveralTablesError(InputError):
    """A file holds several tables, and nothing says which to read."""

    names: Sequence[str] = ()


def choose(
    headers: Mapping[str, Callable[[], Sequence[str]]],
    sheet: str | None,
    expected: Sequence[str],
    noun: str,
) -> str:
    """Of a file's tables, the one named, the only one, or the only one with all the columns."""
    names = list(headers)
    if not names:
        raise refuse(f"holds no {noun}.", "Export the table again.")
    if sheet is not None:
        named = [name for name in names if name == sheet]
        named = named or [name for name in names if name_key(name) == name_key(sheet)]
        if len(named) != 1:
            raise refuse(f"has no {noun} {sheet!r}.", nearest(sheet, names), key="sheet")
        return named[0]
    if len(names) > 1:
        wanted = set(map(name_key, expected))
        has = {name: len(wanted & set(map(name_key, headers[name]()))) for name in names}
        # A sheet with only some of the columns may be the same table for another year.
        names = [name for name in names if has[name] > len(wanted) / 2] or names
        names = [name for name in names if headers[name]()] or names[:1]
    if len(names) > 1:
        remedy = f'Say which to read, as in sheet = "{names[0]}".'
        message = f"holds more than one {noun}: {listed(names, 12)}."
        error = SeveralTablesError(Problem(message, remedy, key="sheet"))
        error.names = names
        raise error
    return names[0]
