"""The study's keys held against its data, as both a run and `ratemaking check` do it.

This is apart from reading the inputs, which is not redone when only such a key changes.
"""

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.vocabulary import Vocabulary
from ratemaking_assets.report.fonts import lettering
from ratemaking_assets.study import Study
from ratemaking_assets.study.map_keys import idle_without_map, impossible_without_map
from ratemaking_assets.study.marks import percentages


def review_study(study: Study, vocabulary: Vocabulary) -> list[str]:
    """The notices that the study earns. Raises `InputError` if it names what the data lacks."""
    problems, notices = list(vocabulary.lacks(study)), list(percentages(study))
    if vocabulary.off_the_map:
        problems += impossible_without_map(study)
        notices += idle_without_map(study)
    if problems:
        raise InputError(*problems)
    names = [*study.factors.categorical, *study.factors.numeric, *(vocabulary.areas or ())]
    names += [level for levels in vocabulary.levels.values() for level in levels]
    names += study.areas.covariates if study.areas else []
    if complaint := lettering(names).complaint:
        remedy = "Install a font for that script, such as Noto Sans, and run with --force."
        notices.append(Problem(complaint, remedy))
    return [str(notice) for notice in notices]
