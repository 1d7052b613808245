"""The study's inputs, read once, split by calendar year and hashed.

The years are the graph's partitions, so this happens before Dagster sees anything. A year's hash
covers that year's rows alone: a new or corrected file leaves the other years' results standing.
"""

import json
import logging
import shutil
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import pandas as pd
from filelock import FileLock

from ratemaking_assets import inputs
from ratemaking_assets.core.caveats import quietly
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.files import atomic_folder, sha256, write_text
from ratemaking_assets.inputs.drafting.survey import pooled_perils
from ratemaking_assets.inputs.portfolio.left_out import selected_years
from ratemaking_assets.inputs.vocabulary import Vocabulary
from ratemaking_assets.pipeline import frames, identity
from ratemaking_assets.pipeline.review import review_study
from ratemaking_assets.pipeline.step import Facts
from ratemaking_assets.pipeline.thin import with_thinness
from ratemaking_assets.pipeline.workspace import INPUTS, Workspace
from ratemaking_assets.study import Study
from ratemaking_assets.study.perils import settings_of, slug, study_of_peril

log = logging.getLogger("ratemaking.progress")
# The sections that decide what is read. The reader is shown no others.
_READ = (*identity.DATA_SECTIONS, "cleaning", "factors", "split", "audit", "perils")
_YEARLY = ("policies", "claims")
_VOCABULARY = "vocabulary.json"


@dataclass(frozen=True)
class Catalogue:
    folder: Path
    facts: Facts
    years: tuple[str, ...]
    hashes: dict[str, dict[str, str]]  # table -> year, or "" for all rows -> hash
    notices: tuple[str, ...] = ()
    error: InputError | None = None  # the inputs could not be read
    perils: dict[str, Facts] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        """How many rows the largest of the study's tables has."""
        sizes = [
            sum(frames.length(self.folder / f"{table}-{part}.parquet") for part in parts)
            for table, parts in self.hashes.items()
        ]
        return max(sizes, default=0)

    def version(self, table: str, year: str | None, peril: str | None = None) -> object:
        """What identifies the content that `read` gives for these arguments."""
        if self.error:
            return "unreadable"
        hashes = self.hashes.get(_stored_name(table, peril), {})
        return hashes.get(year) if year and table in _YEARLY else hashes

    def read(self, table: str, year: str | None, peril: str | None = None) -> pd.DataFrame | None:
        if self.error:
            raise self.error
        is_yearly, table = table in _YEARLY, _stored_name(table, peril)
        if table not in self.hashes:
            return None
        parts = [year] if year and is_yearly else list(self.hashes[table])
        paths = {part: self.folder / f"{table}-{part}.parquet" for part in parts}
        if any(sha256(path) != self.hashes[table][part] for part, path in paths.items()):
            shutil.rmtree(self.folder)  # a database has changed under this run, or the copy has
            raise InputError(Problem(f"The {table} changed during the run.", "Run again."))
        return frames.read(list(paths.values()))


def _stored_name(table: str, peril: str | None) -> str:
    """Each peril has policies and claims of its own. All share the areas and regions."""
    return f"{slug(peril)}.{table}" if peril and table in _YEARLY else table


def by_year(
    read: inputs.Inputs, peril: str | None = None
) -> Iterator[tuple[str, pd.DataFrame | None, pd.DataFrame | None]]:
    """Each year with its policies and claims. Rows that fit no year go with the first.

    A `peril` has every year of the study, though it may have no rows in some.
    """
    leading = read.policies if read.policies is not None else read.claims
    if leading is None:
        return
    years = selected_years(leading)
    if not years:
        raise InputError(Problem("No row has a year.", "Check the column that `year` names."))
    own = read if peril is None else read.perils[peril]
    for year in years:
        parts = []
        for table in (own.policies, own.claims):
            if table is not None:
                others = [other for other in years if other != year]
                mine = (
                    ~table["year"].isin(others) if year == years[0] else table["year"].isin([year])
                )
                table = frames.tidy(table[mine])
            parts.append(table)
        yield str(year), parts[0], parts[1]


def facts_by_peril(study: Study, read: inputs.Inputs) -> dict[str, Facts]:
    """What each peril's data holds, and what its claims are too few for."""
    leading = read.policies if read.policies is not None else read.claims
    years = [] if leading is None else list(map(str, selected_years(leading)))
    facts = {}
    for name, rows in read.perils.items():
        held = Facts(**inputs.facts_of(study_of_peril(study, name), rows))
        flat = settings_of(study, name).flat
        facts[name] = with_thinness(held, rows, years, study.split, flat=flat)
    return facts


def open_catalogue(workspace: Workspace) -> Catalogue:
    """The catalogue of the inputs as they are now, reading them only if they have changed.

    If they cannot be read it carries the error, with the years and facts last seen, so that the
    graph still loads and the error shows as a failed check.
    """
    root = workspace.store / INPUTS
    root.mkdir(parents=True, exist_ok=True)
    hashes = {key: h for key, h in workspace.inputs.items() if key.split(".")[0] in _READ}
    code = identity.code_version(presentation=False)
    key = identity.digest(code, [workspace.settings[s] for s in _READ], hashes)
    with FileLock(root / "lock"):
        try:
            if inputs.uses_database(workspace.study) or not _whole(root / key):
                _stage(workspace, root / key)
            catalogue = _load(root / key, root / key / "catalogue.json")
            words = json.loads((root / key / _VOCABULARY).read_text(encoding="utf-8"))
            doubts = review_study(workspace.study, Vocabulary(**words))
            return replace(catalogue, notices=(*doubts, *catalogue.notices))
        except InputError as error:
            if (root / "latest.json").exists():
                return replace(_load(root / key, root / "latest.json"), notices=(), error=error)
            facts = Facts(policies=workspace.study.policies is not None)
            return Catalogue(root / key, facts, ("unknown",), {}, error=error)


def _load(folder: Path, index: Path) -> Catalogue:
    saved = json.loads(index.read_text(encoding="utf-8"))
    years, notices = tuple(saved["years"]), tuple(saved["notices"])
    perils = {name: Facts(**facts) for name, facts in saved.get("perils", {}).items()}
    facts = Facts(**saved["facts"])
    return Catalogue(folder, facts, years, saved["hashes"], notices, perils=perils)


def _whole(folder: Path) -> bool:
    if not all((folder / name).exists() for name in ("catalogue.json", _VOCABULARY)):
        return False
    hashes = _load(folder, folder / "catalogue.json").hashes
    return all((folder / f"{t}-{part}.parquet").exists() for t in hashes for part in hashes[t])


def _stage(workspace: Workspace, folder: Path) -> None:
    log.info("Reading the inputs")
    study = identity.restricted(workspace.study, _READ)
    with quietly():  # the notices go in the catalogue
        read = inputs.read_inputs(study)
    hashes: dict[str, dict[str, str]] = {}
    years = []
    with atomic_folder(folder) as partial:

        def keep(name: str, part: str, table: pd.DataFrame | None) -> None:
            if table is not None:
                frames.write(table, path := partial / f"{name}-{part}.parquet")
                hashes.setdefault(name, {})[part] = sha256(path)

        keep("areas", "", read.areas)
        keep("regions", "", read.regions)
        for year, policies, claims in by_year(read):
            years.append(year)
            keep("policies", year, policies)
            keep("claims", year, claims)
        for peril in read.perils:
            for year, policies, claims in by_year(read, peril):
                keep(_stored_name("policies", peril), year, policies)
                keep(_stored_name("claims", peril), year, claims)
        if identity.hash_inputs(workspace.study, workspace.folder) != workspace.inputs:
            raise InputError(Problem("An input changed while it was read.", "Run again."))
        contents = {
            "facts": inputs.facts_of(study, read),
            "perils": {name: asdict(facts) for name, facts in facts_by_peril(study, read).items()},
            "years": years,
            "hashes": hashes,
            "notices": [str(notice) for notice in (*read.notices, *pooled_perils(study))],
        }
        index = json.dumps(contents)
        (partial / "catalogue.json").write_text(index, encoding="utf-8")
        words = json.dumps(asdict(Vocabulary.of(study, read)))
        (partial / _VOCABULARY).write_text(words, encoding="utf-8")
    write_text(folder.parent / "latest.json", index)
