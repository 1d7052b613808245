"""The study's keys held against its data, as both a run and `ratemaking check` do it.

This is apart from reading the inputs, which is not redone when only such a key changes.
"""

from dataclasses import replace

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.vocabulary import Vocabulary
from ratemaking_assets.report.fonts import lettering
from ratemaking_assets.study import Study
from ratemaking_assets.study.map_keys import without_a_map
from ratemaking_assets.study.marks import percentages
from ratemaking_assets.study.perils import study_of_peril


def review_study(study: Study, vocabulary: Vocabulary) -> list[str]:
    """The notices that the study earns. Raises `InputError` if it names what the data lacks."""
    problems, notices = _findings(study, vocabulary, has_perils=bool(vocabulary.perils))
    for name in vocabulary.perils:
        own = _findings(study_of_peril(study, name), vocabulary.of_peril(name), has_perils=True)
        # What holds for the whole study is said once.
        for found, of_peril in zip((problems, notices), own, strict=True):
            found += [_of_peril(problem, name) for problem in of_peril if problem not in found]
    if problems:
        raise InputError(*problems)
    names = [*study.factors.categorical, *study.factors.numeric, *(vocabulary.areas or ())]
    names += vocabulary.perils
    names += [level for levels in vocabulary.levels.values() for level in levels]
    names += study.areas.covariates if study.areas else []
    if complaint := lettering(names).complaint:
        remedy = "Install a font for that script, such as Noto Sans, and run with --force."
        notices.append(Problem(complaint, remedy))
    return [str(notice) for notice in notices]


def _findings(
    study: Study, vocabulary: Vocabulary, *, has_perils: bool
) -> tuple[list[Problem], list[Problem]]:
    """The problems and the notices of the keys of one chain."""
    problems, notices = list(vocabulary.lacks(study)), list(percentages(study))
    if vocabulary.off_the_map:
        impossible, idle = without_a_map(study, has_perils=has_perils)
        problems, notices = problems + impossible, notices + idle
    return problems, notices


def _of_peril(problem: Problem, name: str) -> Problem:
    """The key may be the study's, and yet not fit the policies that hold this cover."""
    section = f"[perils.{name}.{problem.key.partition('.')[0]}]"
    remedy = f"{problem.remedy} This peril's own setting goes under {section}.".strip()
    return replace(problem, key=f"perils.{name}.{problem.key}", remedy=remedy)
