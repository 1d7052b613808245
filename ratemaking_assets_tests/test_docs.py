"""The manual is run: its Python, its commands, its study keys and its links."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

from ratemaking_assets.cli import app
from ratemaking_assets.pipeline.discovery import declared_steps
from ratemaking_assets.study import Study
from ratemaking_assets.study.reference import reference, sections

ROOT = Path(__file__).parents[1]
PAGES = {path.relative_to(ROOT).as_posix(): path for path in ROOT.glob("docs/*.md")}
PAGES |= {path.name: path for path in ROOT.glob("*.md")}
PAGES["data/README.md"] = ROOT / "data/README.md"


def blocks(page, language):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page].read_text(), re.DOTALL | re.MULTILINE)
    return [body for found, body in fenced if found == language]


def having(language):
    return [page for page in sorted(PAGES) if blocks(page, language)]


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.slow] * (p == "docs/python.md")) for p in having("python")],
)
def test_the_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, page, "exec"), names)
    assert len(names) > 1


@pytest.mark.slow
def test_the_walk_through_runs(public_data, tmp_path):
    script = "\n".join(blocks("docs/walk-through.md", "sh"))
    script = script.replace("example belgium", f"example belgium --from {public_data}")
    script = re.sub(r"^ratemaking ui .*$", "", script, flags=re.MULTILINE)  # it never returns
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euc", script], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert (tmp_path / "data/belgium/results/report.html").exists()
    assert "expected_cost" in (tmp_path / "scored.csv").read_text().splitlines()[0]


def test_every_command_shown_has_those_flags():
    commands = typer.main.get_command(app).commands
    text = "\n".join(body for page in PAGES for kind in ("", "sh") for body in blocks(page, kind))
    lines = re.findall(r"^(?:\S*/)?ratemaking (.*)", text, re.MULTILINE)
    assert len(lines) > 5
    for line in lines:
        name = shlex.split(line, comments=True)[0]
        flags = {flag for option in commands[name].params for flag in option.opts}
        assert set(re.findall(r"--[\w-]+", line.partition("#")[0])) <= flags, line


@pytest.mark.parametrize("page", having("toml"))
def test_every_study_key_shown_exists(page):
    known = {"": Study, **dict(sections())}

    def check(table, name):
        assert set(table) <= set(known[name].model_fields), name
        for key, value in table.items():
            if (inner := f"{name}.{key}".lstrip(".")) in known:
                check(value, inner)

    for text in blocks(page, "toml"):
        check(tomllib.loads(text), "")


def test_the_study_reference_is_current_and_describes_every_key():
    assert (ROOT / "docs/study.md").read_text() == reference()
    assert "|  |\n" not in reference()


def test_every_check_is_in_the_manual():
    listed = (ROOT / "docs/operation.md").read_text()
    checks = {check.name for step in declared_steps().values() for check in step.checks}
    assert not {name for name in checks if f"`{name}`" not in listed}


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    for path in PAGES.values():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
            found = path.parent / target if target else path
            assert found.exists(), (path.name, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", found.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
                ]
    readme = PAGES["README.md"].read_text()
    assert not [page for page in PAGES if page.startswith("docs/") and f"({page})" not in readme]
