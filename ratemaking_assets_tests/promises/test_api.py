"""Every public name says what it takes and gives, and the reference says the same."""

import inspect
from pathlib import Path

import pytest

from ratemaking_assets_tests.promises import api
from ratemaking_assets_tests.promises.surface import PACKAGES


def faults(value, *, is_member):
    prose, listed, returned = api.sections(value)
    names = [parameter.name for parameter in api.parameters(value)]
    if not prose:
        yield "has no description"
    if set(listed) != set(names):
        yield f"lists {list(listed)} and takes {names}"
    # The first line of a property, or of a method that takes nothing, is what it returns.
    must_say = inspect.isroutine(value) and (names or not is_member)
    if must_say and not returned and inspect.signature(value).return_annotation is not None:
        yield "does not say what it returns"


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_docstring_lists_its_parameters_and_what_is_returned(package):
    found = []
    for name, value in api.public(package).items():
        found += [f"{name} {fault}" for fault in faults(value, is_member=False)]
        for called, member in api.members(value).items():
            found += [f"{name}.{called} {fault}" for fault in faults(member, is_member=True)]
    assert not found


def test_the_api_reference_is_current():
    page = (Path(__file__).parents[2] / "docs/api.md").read_text(encoding="utf-8")
    is_current = page == api.reference()
    assert is_current, "Run: python -m ratemaking_assets_tests.promises.api > docs/api.md"
