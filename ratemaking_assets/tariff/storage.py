"""The tariff folder: `tariff.json` holds the whole tariff, and each table is there as CSV too.

A release passes over keys that it does not know, and refuses a tariff whose `requires` names a
feature that it lacks. In the CSV files, text that a spreadsheet would run as a formula has an
apostrophe in front.
"""

import hashlib
import json
import unicodedata
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ratemaking_assets import files
from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.premium.formula import Bounds, Loads, Pricing
from ratemaking_assets.study.perils import slug
from ratemaking_assets.tariff.model import Axis, Layout, RateTable, Rules, Tariff, Territory

Part = TypeVar("Part", Axis, Layout, Rules, Loads, Bounds, Pricing)

FORMAT_VERSION = 2
# A later release may add keys, which this one passes over. It lists under "requires" those of its
# additions without which the scores would be wrong, and a release that lacks one refuses the file.
FEATURES = frozenset({"ages", "cost_without_counts", "perils"})
INDEX = "tariff.json"
COPY_AGAIN = "Copy the folder again, or publish it again with `ratemaking run`."
_BY_STUDY = "To change a rate, set [tariff] overrides in the study and run it again."


def is_tariff(path: Path) -> bool:
    """Whether `path` names a saved tariff, by its folder or its `tariff.json`."""
    return path.name == INDEX or (path / INDEX).is_file()


def csv_tables(tariff: Tariff) -> dict[str, pd.DataFrame]:
    """The tariff's tables by file name."""
    tables = {"base.csv": tariff.base}
    tables |= dict(zip(table_files(tariff), (t.rows for t in tariff.tables), strict=True))
    if tariff.territory and not tariff.has_zones:
        tables["areas.csv"] = tariff.territory.areas.drop(columns="zone")
    elif territory := tariff.territory:
        tables |= {"zones.csv": labelled(territory.zones, territory.labels)}
        tables["areas.csv"] = labelled(territory.areas, territory.labels)
        if len(territory.regions):
            tables["regions.csv"] = territory.regions
    if tariff.premium:
        tables["premium.csv"] = tariff.premium.table()
    for name, own in tariff.perils.items():
        tables |= {f"{peril_folder(name)}/{file}": x for file, x in csv_tables(own).items()}
    return tables


def peril_folder(name: str) -> str:
    """Where the tariff's folder has the tables of the peril `name`."""
    return f"perils/{slug(name)}"


def table_files(tariff: Tariff) -> list[str]:
    """A file name for each factor's table that is safe and distinct on any file system."""
    names: list[str] = []
    for table in tariff.tables:
        words = _file_words(table.name)
        stem = f"{'interaction' if len(table.axes) > 1 else 'factor'}_{words}".rstrip("_")
        names.append(f"{stem}-{len(names) + 1}.csv" if f"{stem}.csv" in names else f"{stem}.csv")
    return names


def _file_words(name: str) -> str:
    """The letters and digits of `name`, in any script, short enough for any file system.

    >>> _file_words("Âge × 車種 (../new)")
    'âge_x_車種_new'
    """
    # Windows and macOS take names that differ in case or in how accents are stored as one.
    folded = unicodedata.normalize("NFKC", name.replace("×", "x").casefold())
    kept = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in folded)
    return "_".join(kept.split())[:60].encode()[:180].decode(errors="ignore")


def to_document(tariff: Tariff) -> dict[str, Any]:
    """The tariff as JSON values."""
    territory: dict[str, Any] | None = None
    if place := tariff.territory:
        territory = {"frequency_share": place.frequency_share, "grid": place.grid}
        territory |= {name: _listed(getattr(place, name)) for name in ("zones", "regions", "areas")}
        territory |= {"boundaries": list(place.boundaries)} if place.boundaries else {}
        territory |= {"labels": list(place.labels)} if place.labels else {}
    factors = [
        {"name": t.name, "file": file, "axes": [asdict(a) for a in t.axes], **_listed(t.rows)}
        for t, file in zip(tariff.tables, table_files(tariff), strict=True)
    ]
    uses = {"ages": bool(tariff.layout.ages), "cost_without_counts": not tariff.has_counts}
    described = {
        "format_version": FORMAT_VERSION,
        "requires": [feature for feature, is_used in uses.items() if is_used],
        "name": tariff.name,
        "balance": tariff.balance,
        "constraints": tariff.constraints,
        "rules": asdict(tariff.rules),
        "layout": asdict(tariff.layout),
        "factors": factors,
    }
    if tariff.premium:
        described["premium"] = asdict(tariff.premium)
    if tariff.steering:
        described["steering"] = dict(tariff.steering)
    if tariff.labels:
        described["labels"] = dict(tariff.labels)
    if tariff.effective:
        described["effective"] = tariff.effective.isoformat()
    if tariff.currency:
        described["currency"] = tariff.currency
    if tariff.perils:
        described |= _perils_document(tariff)
    plain: dict[str, Any] = json.loads(json.dumps(described))  # tuples as lists, keys as text
    return plain | {"base": _listed(tariff.base), "territory": territory}


def _perils_document(total: Tariff) -> dict[str, Any]:
    """Each peril as a tariff of its own, with its cover. The total alone holds the polygons."""
    perils, requires = [], {"perils"}
    for name, own in total.perils.items():
        document = to_document(_within(own, ()))
        requires.update(document.pop("requires"))
        del document["format_version"]
        head = {"peril": name, "folder": peril_folder(name), "cover": total.covers[name]}
        perils.append(head | document)
    return {"requires": sorted(requires), "shared_zones": total.shared_zones, "perils": perils}


def _within(tariff: Tariff, boundaries: tuple[str | None, ...]) -> Tariff:
    territory = tariff.territory and replace(tariff.territory, boundaries=boundaries)
    return replace(tariff, territory=territory)


def from_document(document: dict[str, Any]) -> Tariff:
    """The inverse of `to_document`."""
    territory = None
    if place := document["territory"]:
        areas, zones, regions = (_frame(place[name]) for name in ("areas", "zones", "regions"))
        share, boundaries = place["frequency_share"], tuple(place.get("boundaries", ()))
        labels = tuple(place.get("labels", ()))
        territory = Territory(share, areas, zones, regions, place["grid"], boundaries, labels)
    tables = tuple(
        RateTable(t["name"], tuple(_built(Axis, axis) for axis in t["axes"]), _frame(t))
        for t in document["factors"]
    )
    perils, polygons = document.get("perils", ()), territory.boundaries if territory else ()
    return Tariff(
        name=document["name"],
        base=_frame(document["base"]),
        tables=tables,
        territory=territory,
        layout=_built(Layout, document["layout"]),
        rules=_built(Rules, document["rules"]),
        balance=document["balance"],
        constraints=document["constraints"],
        premium=_pricing(document["premium"]) if "premium" in document else None,
        effective=date.fromisoformat(document["effective"]) if "effective" in document else None,
        currency=document.get("currency"),
        steering=document.get("steering", {}),
        labels=document.get("labels", {}),
        perils={own["peril"]: _within(from_document(own), polygons) for own in perils},
        covers={own["peril"]: own["cover"] for own in perils},
        shared_zones=document.get("shared_zones", False),
    )


def _pricing(stored: dict[str, Any]) -> Pricing:
    parts = {"loads": _built(Loads, stored["loads"]), "bounds": _built(Bounds, stored["bounds"])}
    return _built(Pricing, stored | parts)


def _built(kind: type[Part], stored: dict[str, Any]) -> Part:
    """`kind` from those of the `stored` keys that it knows, with lists as tuples."""
    names = {field.name for field in fields(kind)}
    known: dict[str, Any] = {
        key: tuple(item) if isinstance(item, list) else item
        for key, item in stored.items()
        if key in names
    }
    return kind(**known)


def _listed(table: pd.DataFrame) -> dict[str, Any]:
    table = table.replace([np.inf, -np.inf], np.nan)
    cells = table.astype(object).where(table.notna(), None)
    return {"columns": list(table.columns), "rows": cells.to_numpy().tolist()}


def _frame(listed: dict[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame(listed["rows"], columns=listed["columns"])
    return table.astype({name: float for name in table if len(table) and table[name].isna().all()})


def _dumps(value: Any, indent: str = "") -> str:
    """JSON with a line for each key and for each row of a table."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{_dumps(key)}: {_dumps(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return "[\n" + ",\n".join(inner + _dumps(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def _checksum(path: Path) -> str:
    """Line endings do not count, since version control may change them."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def _identify(text: str, identity: str) -> str:
    """The hash of the text of a `tariff.json`, with the `identity` in it left blank."""
    without_identity = text.replace(f'"id": "{identity}"', '"id": ""', 1)
    return hashlib.sha256(without_identity.encode()).hexdigest()[:12]


def save_tariff(
    tariff: Tariff, folder: Path | str, *, also: Callable[[Path, str], None] | None = None
) -> str:
    """Replace a folder with the tariff, in one step.

    Args:
        tariff: The tariff.
        folder: A new folder, or one that holds a tariff.
        also: Is given the new folder and the id, to add files before the folder becomes visible.

    Returns:
        The tariff's id: a hash of its content.
    """
    folder = Path(folder)
    present = {path.name for path in folder.glob("*")}
    if present and not present & {INDEX, "base.csv"}:
        message = "this folder holds something other than a tariff, and would be replaced."
        raise InputError(Problem(message, "Move it, or choose another.", file=str(folder)))
    with files.atomic_folder(folder) as partial:
        checksums = {}
        for name, table in csv_tables(tariff).items():
            files.write_csv(table, partial / name)
            checksums[name] = _checksum(partial / name)
        head = {"format_version": FORMAT_VERSION, "id": ""}
        text = _dumps(head | to_document(tariff) | {"sha256": checksums}) + "\n"
        identity = _identify(text, "")
        (partial / INDEX).write_bytes(text.replace('"id": ""', f'"id": "{identity}"', 1).encode())
        if also:
            also(partial, identity)
    return identity


def load_tariff(folder: Path | str) -> Tariff:
    """Open a saved tariff.

    Raises `InputError` if its format is newer than this release, or if it has been edited.

    Args:
        folder: Its folder, or a `tariff.json` that is named itself and may stand alone.

    Returns:
        The tariff.
    """
    folder = Path(folder)
    index = folder if folder.suffix == ".json" and not folder.is_dir() else folder / INDEX
    text, document = _read(index)
    identity, problems = str(document.get("id")), []
    if _identify(text, identity) != identity and not _only_reformatted(document, identity):
        problems.append(Problem("was changed after it was published.", _BY_STUDY, file=str(index)))
    elif index != folder:
        for name, checksum in document["sha256"].items():
            if not (folder / name).is_file():
                problems.append(Problem("is missing.", COPY_AGAIN, file=str(folder / name)))
            elif _checksum(folder / name) != checksum:
                message = f"was changed after it was published, and no longer agrees with {INDEX}."
                problems.append(Problem(message, _BY_STUDY, file=str(folder / name)))
    if problems:
        raise InputError(*problems)
    return from_document(document)


def _only_reformatted(document: dict[str, Any], identity: str) -> bool:
    try:
        return _identify(_dumps(document) + "\n", identity) == identity
    except ValueError:  # it holds a NaN
        return False


def _read(index: Path) -> tuple[str, dict[str, Any]]:
    def refuse(message: str, remedy: str) -> InputError:
        return InputError(Problem(message, remedy, file=str(index)))

    if not index.is_file():
        inside = index.parent / "tariff"
        usual = "Name the folder `tariff` that `ratemaking run` writes."
        hint = f"Did you mean {inside}?" if (inside / INDEX).is_file() else usual
        raise refuse("there is no tariff here.", hint)
    try:
        document = json.loads(text := index.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise refuse(f"cannot be read: {error}.", COPY_AGAIN) from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int) or version < 1:
        raise refuse("has no format_version, so it is not a tariff.", COPY_AGAIN)
    if version > FORMAT_VERSION:
        raise refuse(
            f"this tariff has format version {version}, and this release of ratemaking reads up to "
            f"version {FORMAT_VERSION}.",
            "Upgrade ratemaking.",
        )
    if lacking := sorted(set(map(str, document.get("requires", ()))) - FEATURES):
        message = f"this tariff uses {', '.join(lacking)}, which this release cannot score."
        raise refuse(message, "Upgrade ratemaking.")
    return text, document
