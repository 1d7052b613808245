"""Where each step stands in a study: at the root, or in the chain of each peril.

A study without perils has the root alone. With perils, each has a chain of the same steps, on its
own rows and under its own overlay, and the root holds what they share and their total.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from ratemaking_assets.pipeline.step import BY_PERIL, Chains, Facts, Step
from ratemaking_assets.study import Study
from ratemaking_assets.study.perils import slug, study_of_peril


@dataclass(frozen=True)
class Chain:
    """The study and its data as the steps of one peril see them, or as those of the root do."""

    peril: str | None
    study: Study
    facts: Facts

    def key(self, name: str) -> str:
        """What this chain's step `name` is called in the graph."""
        return name if self.peril is None else f"{slug(self.peril)}/{name}"


def chains_of(study: Study, facts: Facts, perils: Mapping[str, Facts]) -> dict[str | None, Chain]:
    """The root, under None, and then each of `perils`."""
    chains: dict[str | None, Chain] = {
        None: Chain(None, study, replace(facts, perils=tuple(perils)))
    }
    for name, own_facts in perils.items():
        chains[name] = Chain(name, study_of_peril(study, name).within(study), own_facts)
    return chains


class Placement:
    """Every declared step in each chain where it belongs, whether the data supports it or not."""

    def __init__(self, declared: Mapping[str, Step], chains: Mapping[str | None, Chain]) -> None:
        self.chains = chains
        self._declared = declared
        self.steps = {step.name: step for step in self._placed()}

    def _placed(self) -> Iterator[Step]:
        perils = [chain for chain in self.chains.values() if chain.peril is not None]
        totals = {step.total_of: step for step in self._declared.values() if step.total_of}
        for name, step in self._declared.items():
            if step.total_of:
                continue
            if step.chains is not Chains.TOTAL:
                yield from (replace(step, name=c.key(name), peril=c.peril) for c in perils)
            if perils and name in totals:
                yield replace(totals[name], name=name)
            elif not perils or step.chains is not Chains.PERILS:
                yield step

    def links(self, step: Step, parameter: str) -> list[str]:
        """The steps whose values `step` would take for one of its parameters."""
        name = parameter.removesuffix(BY_PERIL)
        if name not in self._declared:
            raise KeyError(f"{step.name} takes {parameter}, but no step is called {name}.")
        if name != parameter:
            return self._in_perils(name)
        nearest_first = (self.chains[step.peril].key(name), name)
        return [key for key in nearest_first if key in self.steps][:1]

    def awaited(self, step: Step, name: str) -> list[str]:
        """The steps that an entry of `after` stands for. The root waits for every peril's."""
        own = self.links(step, name)
        others = [] if step.peril else self._in_perils(name.removesuffix(BY_PERIL))
        return list(dict.fromkeys([*own, *others]))

    def _in_perils(self, name: str) -> list[str]:
        keys = (chain.key(name) for chain in self.chains.values() if chain.peril is not None)
        return [key for key in keys if key in self.steps]
