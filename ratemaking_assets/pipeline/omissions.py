"""Telling which steps a run leaves out, and why."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from ratemaking_assets.pipeline.step import NOT_ASKED, Step

_Omission = tuple[tuple[str, ...], str]  # the steps, or none for the whole stage, and why


@dataclass(frozen=True)
class LeftOut:
    step: Step
    why: str


def omissions(stage: str, running: Collection[Step], left_out: Collection[LeftOut]) -> list[str]:
    """A line for each reason that leaves out `stage`, whole or in part."""
    running = [step for step in running if step.stage == stage]
    left_out = [item for item in left_out if item.step.stage == stage and item.why != NOT_ASKED]
    if not running:
        return [f"{stage}: left out. {_sentence(item.why)}" for item in left_out[-1:]]
    chains: dict[_Omission, list[str | None]] = {}
    for peril in dict.fromkeys(item.step.peril for item in left_out):
        missing = {item.step.own_name: item.why for item in left_out if item.step.peril == peril}
        in_part = peril is None or any(step.peril == peril for step in running)
        for omission in _by_reason(missing, in_part=in_part):
            chains.setdefault(omission, []).append(peril)
    lines = []
    for (names, why), perils in chains.items():
        what = f"{', '.join(names)} left out".strip()
        whose = "" if None in perils else f" for {', '.join(map(str, perils))}"
        lines.append(f"{stage}: {what}{whose}. {_sentence(why)}")
    return lines


def _by_reason(missing: Mapping[str, str], *, in_part: bool) -> Iterator[_Omission]:
    reasons = list(dict.fromkeys(missing.values()))
    if not in_part:
        yield (), reasons[-1]
        return
    for why in reasons:
        yield tuple(name for name in missing if missing[name] == why), why


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip('.')}."
