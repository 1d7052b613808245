"""The levels, areas and years that the data has, against which a study's keys are checked."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from ratemaking_assets.columns import factor_column
from ratemaking_assets.errors import Problem, nearest
from ratemaking_assets.inputs.portfolio.left_out import selected_years
from ratemaking_assets.inputs.values.codes import finder
from ratemaking_assets.study import Study
from ratemaking_assets.study.marks import InData, Marked, marked
from ratemaking_assets.study.perils import study_of_peril
from ratemaking_assets.study.steering import as_number

if TYPE_CHECKING:
    from ratemaking_assets.inputs.reading import Inputs


@dataclass(frozen=True)
class Vocabulary:
    """Plain values, so that it can be stored beside the inputs and checked without them."""

    levels: dict[str, list[str]]  # by categorical factor
    areas: list[str] | None  # None where they are the cells of a grid, which is yet to be drawn
    years: list[int]
    regions: list[str] = field(default_factory=list)
    off_the_map: bool = False  # the policies have areas, and those have no coordinates
    # For each peril, the levels of its own factors among those who hold its cover.
    perils: dict[str, dict[str, list[str]]] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, inputs: "Inputs") -> "Vocabulary":
        """The vocabulary of the `inputs` that were read for `study`."""
        rows = inputs.policies if inputs.policies is not None else inputs.claims
        areas = [] if inputs.areas is None else inputs.areas["area"].tolist()
        if rows is None:
            return cls({}, areas, [])
        levels = {
            name: rows[factor_column(name)].cat.categories.tolist()
            for name in study.factors.categorical
        }
        on_grid = inputs.areas is None and "latitude" in rows
        years = selected_years(rows)
        regions = []
        if inputs.areas is not None and "region" in inputs.areas:
            regions = sorted(inputs.areas["region"].dropna().unique())
        by_area = inputs.policies is not None and "area" in rows
        off_the_map = by_area and inputs.areas is not None and "latitude" not in inputs.areas
        perils = {
            name: cls.of(study_of_peril(study, name), own).levels
            for name, own in inputs.perils.items()
        }
        return cls(levels, None if on_grid else areas, years, regions, off_the_map, perils)

    def of_peril(self, name: str) -> "Vocabulary":
        return replace(self, levels=self.perils[name], perils={})

    def lacks(self, study: Study) -> Iterator[Problem]:
        """A problem for each level, area, region or year of the study that the data lacks."""
        yield from self._unfit_controls(study)
        find_area = finder(self.areas or ())
        for found in marked(study):
            value = found.value
            if found.mark is InData.LEVEL:
                yield from self._lacks_level(found, study)
            elif found.mark is InData.RATED and found.owner in self.levels:
                if str(value) not in study.factors.groups.get(found.owner, ()):
                    yield from self._lacks_level(found, study)
            elif found.mark is InData.AREA and self.areas is not None and not find_area(value):
                yield self._no_area(found)
            elif found.mark is InData.REGION and value not in self.regions:
                remedy = nearest(value, self.regions) or "Set areas.region or areas.region_prefix."
                yield Problem(f"there is no region {value!r}.", remedy, key=found.key)
            elif found.mark is InData.YEAR and value not in self.years:
                remedy = f"The data has {', '.join(map(str, self.years)) or 'no years'}."
                yield Problem(f"there are no policies in {value}.", remedy, key=found.key)

    def _unfit_controls(self, study: Study) -> Iterator[Problem]:
        """A group under the name of a level outside it, and a direction for levels in no order."""
        for name, levels in self.levels.items():
            for group, members in study.factors.groups.get(name, {}).items():
                if group in levels and group not in map(str, members):
                    message = f"the group {group!r} has the name of a level that is not in it."
                    yield Problem(message, "Rename the group.", key=f"factors.groups.{name}")
            has_direction = isinstance(study.factors.monotone.get(name), str)
            if has_direction and any(as_number(level) is None for level in levels):
                listed = ", ".join(f'"{level}"' for level in levels[:8])
                remedy = f"List them by rising cost, as in [{listed}]."
                yield Problem("its levels have no order.", remedy, key=f"factors.monotone.{name}")

    def _lacks_level(self, found: Marked, study: Study) -> Iterator[Problem]:
        level, factor = str(found.value), found.owner
        if factor not in self.levels:  # it may be spelt as in the results
            factor = next((name for name in self.levels if factor_column(name) == factor), factor)
        if factor in self.levels:
            if level not in self.levels[factor]:
                message = f"the factor {factor!r} has no level {level!r}."
                yield Problem(message, nearest(level, self.levels[factor]), key=found.key)
            return
        is_territory = factor == "area" and factor not in study.factors.numeric
        if is_territory and self.areas is not None and level not in self.areas:
            yield self._no_area(found)

    def _no_area(self, found: Marked) -> Problem:
        code = str(found.value)
        remedy = nearest(code, self.areas or ()) or "The study has no areas."
        return Problem(f"there is no area {code!r}.", remedy, key=found.key)
