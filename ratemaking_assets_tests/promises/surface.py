"""Everything that users may script against, a line each.

`python -m ratemaking_assets_tests.promises.surface` adds what is new to released.txt. A line is
never removed from that file.
"""

import importlib
import inspect
from pathlib import Path

import typer

from ratemaking_assets.cli import app
from ratemaking_assets.pipeline.discovery import declared_steps
from ratemaking_assets.study import Study
from ratemaking_assets.study.reference import sections

RELEASED = Path(__file__).with_name("released.txt")
PACKAGES = (
    *("definitions", "evaluation", "examples", "frequency", "glm", "inputs", "pipeline"),
    *("prediction_regions", "report", "severity", "study", "subregions", "tariff", "territory"),
    *("audit", "frames"),
)


def _call(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
        yield f"argument {name} {place} {parameter.name}"


def _python():
    for package in PACKAGES:
        module = importlib.import_module(f"ratemaking_assets.{package}")
        for name in module.__all__:
            yield f"name {package}.{name}"
            value = None if name in ("defs", "Study") else getattr(module, name)
            if inspect.isfunction(value):
                yield from _call(f"{package}.{name}", value)
            elif inspect.isclass(value):
                for member, method in inspect.getmembers(value, inspect.isroutine):
                    ours = (getattr(method, "__module__", None) or "").startswith("ratemaking")
                    if ours and (member == "__init__" or not member.startswith("_")):
                        yield from _call(f"{package}.{name}.{member}", method)


def surface():
    lines = set(_python())
    for name, command in typer.main.get_command(app).commands.items():
        lines |= {f"command {name} {flag}" for option in command.params for flag in option.opts}
    lines |= {f"key {key}" for key in Study.model_fields}
    lines |= {f"key {name}.{key}" for name, section in sections() for key in section.model_fields}
    for name, step in declared_steps().items():
        lines |= {f"asset {name}", *(f"check {name} {check.name}" for check in step.checks)}
    return lines


if __name__ == "__main__":
    known = set(RELEASED.read_text().splitlines()) if RELEASED.exists() else set()
    RELEASED.write_text("\n".join(sorted(known | surface())) + "\n")
