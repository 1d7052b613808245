"""The names that a study takes in Dagster. Under a prefix, several can share a code location."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import dagster as dg


@dataclass(frozen=True)
class Names:
    prefix: tuple[str, ...] = ()

    @classmethod
    def under(cls, prefix: str | Sequence[str] | None) -> "Names":
        return cls((prefix,) if isinstance(prefix, str) else tuple(prefix or ()))

    def within(self, scenario: str | None) -> "Names":
        return Names((*self.prefix, "scenarios", scenario)) if scenario else self

    def asset(self, step: str) -> dg.AssetKey:
        return dg.AssetKey([*self.prefix, *step.split("/")])

    def input_file(self, key: str) -> dg.AssetKey:
        """The external asset for the files that the study's `key` names."""
        name = key.removesuffix(".path").replace(".", "_")
        return self.asset(f"{name}_files")

    def __call__(self, name: str) -> str:
        """The name of a job, group, resource or the like, which may hold no punctuation."""
        return plain_name("_".join((*self.prefix, name)))

    @property
    def builder(self) -> str:
        return self("ratemaking")

    @property
    def store(self) -> str:
        return self("ratemaking_store")


def plain_name(name: str) -> str:
    """`name` as Dagster accepts it.

    >>> plain_name("theft/zones")
    'theft__zones'
    """
    return re.sub(r"\W", "_", name.replace("/", "__"), flags=re.ASCII)
