"""Unpacking compressed files into a temporary folder, within the limits on size."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from ratemaking_assets.inputs.files import limits, paths
from ratemaking_assets.inputs.files.choosing import choose
from ratemaking_assets.inputs.raw import refuse

ZIP_MARK = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    b"\x1f\x8b": gzip.GzipFile,
    rb"BZh[1-9]1AY&SY": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_BLOCK = 2**22
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def check_size(unpacked: int, packed: int) -> None:
    """Refuse a file that has grown past the limits."""
    remedy = "If it is a real table, unpack it yourself or save it as Parquet."
    if unpacked > limits.MAX_UNPACKED_BYTES:
        most = limits.MAX_UNPACKED_BYTES / 2**30
        raise refuse(f"unpacks to more than the limit of {most:g} GiB.", remedy)
    if unpacked > max(limits.RATIO_APPLIES_FROM_BYTES, packed * limits.MAX_PACKING_RATIO):
        most = limits.MAX_PACKING_RATIO
        raise refuse(f"unpacks to more than the limit of {most} times its size.", remedy)


def unpack(path: Path, sheet: str | None, scratch: Callable[[], Path]) -> tuple[Path, str | None]:
    """The plain file inside `path`, or `path` itself, and what is left to choose of `sheet`."""
    if path.is_dir():
        return path, sheet
    head = first_bytes(path)
    try:
        for mark, opener in _STREAMS.items():
            if re.match(mark, head):
                name = path.stem if path.suffix.lower() in paths.PACKED else path.name
                with opener(path) as stream:
                    return _copy(stream, scratch() / name, path.stat().st_size), sheet
        if head.startswith(ZIP_MARK):
            with zipfile.ZipFile(path) as archive:
                return _unzip(archive, path, sheet, scratch)
    except _DAMAGE as error:
        raise refuse(f"is truncated or damaged: {error}.", "Copy or export it again.") from None
    return path, sheet


def _copy(stream: BufferedIOBase | IO[bytes], target: Path, packed: int) -> Path:
    with target.open("wb") as file:
        while block := stream.read(_BLOCK):
            file.write(block)
            check_size(file.tell(), packed)
    return target


def _unzip(
    archive: zipfile.ZipFile, path: Path, sheet: str | None, scratch: Callable[[], Path]
) -> tuple[Path, str | None]:
    packed = path.stat().st_size
    check_size(sum(member.file_size for member in archive.infolist()), packed)
    if any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist()):
        return path, sheet  # a workbook
    members = {
        name: PurePosixPath(name.replace("\\", "/"))
        for name in archive.namelist()
        if not name.endswith("/")
    }
    # A geodatabase is a folder, which an archive need not list.
    geodatabases = {
        str(member.parent): member.parent
        for member in members.values()
        if member.parent.suffix.lower() == paths.GEODATABASE
    }
    names = {member: name for name, member in (members | geodatabases).items()}
    candidates = (member for member in names if not paths.is_clutter(member))
    tables = [names[member] for member in paths.tables_among(candidates, to_choose=True)]
    main_suffix = ".kml" if path.suffix.lower() == ".kmz" else ".shp"
    tables = [name for name in tables if name.lower().endswith(main_suffix)] or tables
    if len(tables) == 1:
        chosen, sheet = tables[0], None if sheet == tables[0] else sheet
    else:
        chosen, sheet = choose({name: lambda: ["?"] for name in tables}, sheet, (), "table"), None
    main = (members | geodatabases)[chosen]
    unpacked = scratch() / f"table{main.suffix.lower()}"
    for name, member in members.items():
        if name == chosen or paths.is_sidecar(member, main):
            target = unpacked.with_suffix(member.suffix.lower())
        elif member.parent == main and re.fullmatch(r"\w[\w.-]*", member.name):
            target = unpacked / member.name
            unpacked.mkdir(exist_ok=True)
        else:
            continue
        if archive.getinfo(name).flag_bits & 1:
            raise refuse("is protected by a password.", "Unpack it yourself.")
        with archive.open(name) as stream:
            _copy(stream, target, packed)
    return unpacked, sheet
