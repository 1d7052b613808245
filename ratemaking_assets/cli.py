"""The `ratemaking` command. Exit codes: 0 done, 1 a check or a step failed, 2 bad study or data.

Each command imports what it needs when it runs, so that `--help` answers at once.
"""

import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from ratemaking_assets import __version__
from ratemaking_assets.core.caveats import quietly
from ratemaking_assets.core.lazy import collect_garbage_rarely
from ratemaking_assets.errors import InputError, Problem, system_fault
from ratemaking_assets.pipeline import STAGES, run_study

app = typer.Typer(
    help="Territorial ratemaking: from policies, claims and a map to a tariff you can defend.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

TariffFolder = Annotated[Path, typer.Argument(help="A tariff folder, such as results/tariff.")]
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Results = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The results folder. Default: beside the study.")
]


class Level(StrEnum):
    zone = "zone"
    area = "area"


By = Annotated[Level, typer.Option(help="Which territory relativity applies.")]
Exposure = Annotated[
    str | None,
    typer.Option(metavar="COLUMN|NUMBER", help="In place of the study's exposure column."),
]
Read = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE",
        help="A study key that settles how the file is read, as in --read decimal=, or "
        "--read sheet=Quotes. Repeat it for several.",
    ),
]


@contextmanager
def _working() -> Iterator[None]:
    """Show progress, and turn what the user can mend into a message and an exit code."""
    from ratemaking_assets.terminal import progress, say

    try:
        with progress():
            yield
    except InputError as error:
        for problem in error.problems:
            say(f"Error: {problem}", "red", error=True)
        raise typer.Exit(2) from None
    except Exception as error:
        if not (message := system_fault(error)):
            raise
        say(f"Error: {message}", "red", error=True)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        say("Stopped. Finished steps are kept, and the next run goes on from them.", error=True)
        os._exit(130)  # without waiting for the threads that are still fitting


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ratemaking {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where data and results go.")
    ] = None,
    perils: Annotated[bool, typer.Option("--perils", help="Simulate three perils.")] = False,
) -> None:
    """Simulate a portfolio, run every stage, and say where the report is."""
    with _working():
        from ratemaking_assets.examples.demo import default_folder, prepare_demo

        study = prepare_demo(out or default_folder(perils=perils), perils=perils)
    run(study, out=study.parent)


@app.command()
def example(
    name: Annotated[
        str,
        typer.Argument(
            help="belgium, france-2004, france-2015, france-2017, sweden, us-crop or wisconsin."
        ),
    ],
    source: Annotated[
        Path | None,
        typer.Option("--from", metavar="DIR", help="Copy the files from here; download nothing."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: data/NAME.")] = None,
) -> None:
    """Fetch a public data set and write its study file beside it."""
    with _working():
        from ratemaking_assets.examples.public import fetch_example

        study = fetch_example(name, out or Path("data", name), source=source)
    print(f"The study is {study}\nNext: ratemaking run {study}")


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="Your policies, or your claims alone.")],
    areas: Annotated[Path | None, typer.Option(metavar="FILE", help="Your areas or map.")] = None,
    claims: Annotated[Path | None, typer.Option(metavar="FILE", help="A claims table.")] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study to write.")] = Path(
        "study.toml"
    ),
) -> None:
    """Draft a commented study file from your own files."""
    with _working():
        from ratemaking_assets.files import write_text
        from ratemaking_assets.inputs import draft_study

        if out.exists():
            remedy = "Remove it, or name another file with --out."
            raise InputError(Problem("already exists.", remedy, file=str(out)))
        write_text(out, draft_study(file, areas, claims, folder=out.resolve().parent))
    print(f"Wrote {out}. Read the lines marked as guesses.\nNext: ratemaking check {out}")


@app.command()
def check(study: StudyFile) -> None:
    """Validate the study and its data, and list every problem. Nothing is fitted or written."""
    from ratemaking_assets.terminal import say, say_list

    with _working():
        from ratemaking_assets.stages.data.inspection import inspect_study

        inspection = inspect_study(study)
        say_list(str(study), inspection.facts)
        say_list("Warnings", inspection.notices, "yellow")
        if inspection.problems:
            raise InputError(*inspection.problems)
    say("\nThe study is ready to run.", "bold")


@app.command()
def run(
    study: StudyFile,
    out: Results = None,
    only: Annotated[
        str | None,
        typer.Option(
            metavar="STAGE,...",
            help=f"Run these stages and what they need: {', '.join(STAGES)}.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Redo what is up to date, too.")] = False,
    wait: Annotated[bool, typer.Option("--wait", help="Queue behind another run.")] = False,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run one of the study's [scenarios] in its place."),
    ] = None,
) -> None:
    """Run a study, redoing only what has changed."""
    from ratemaking_assets.terminal import show_summary

    with _working():
        stages = None if only is None else [stage.strip() for stage in only.split(",")]
        summary = run_study(
            study, out=out, only=stages, force=force, wait=wait, fork=True, scenario=scenario
        )
    show_summary(summary)
    if not summary.ok:
        raise typer.Exit(1)


@app.command()
def score(
    tariff: TariffFolder,
    file: Annotated[Path, typer.Argument(help="The policies to rate.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv, .parquet or .xlsx file.")],
    by: By = Level.zone,
    exposure: Exposure = None,
    read: Read = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Add the relativities that multiply to each price.")
    ] = False,
) -> None:
    """Rate policies with an exported tariff."""
    from ratemaking_assets.terminal import say

    with _working():
        from ratemaking_assets.tariff.score_file import score_file

        summary = score_file(tariff, file, out, explain=explain, **_rating(by, exposure, read))
    say(str(summary))


def _rating(by: Level, exposure: str | None, read: list[str] | None) -> dict[str, Any]:
    """The options that `score` and `compare` share, as keyword arguments."""
    from ratemaking_assets.study.loading import dialect_from_options

    number = exposure is not None and exposure.replace(".", "", 1).isdecimal()
    return {
        "by": by.value,
        "exposure": float(exposure) if exposure and number else exposure,
        "dialect": dialect_from_options(read) if read else None,
    }


@app.command()
def compare(
    tariff_a: Annotated[Path, typer.Argument(help="The tariff folder to start from.")],
    tariff_b: Annotated[Path, typer.Argument(help="The other, such as a scenario's.")],
    policies: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Policies to price with both.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path(
        "comparison.html"
    ),
    by: By = Level.zone,
    exposure: Exposure = None,
    read: Read = None,
    claims: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="In place of the study's claim counts.")
    ] = None,
    cost: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="In place of the study's claim amounts.")
    ] = None,
) -> None:
    """Set two tariffs side by side, here and as one page."""
    from ratemaking_assets.terminal import say, say_list

    with _working():
        from ratemaking_assets.files import write_text
        from ratemaking_assets.report.comparison import comparison_page
        from ratemaking_assets.tariff import comparing

        if out.suffix.lower() not in (".html", ".htm"):
            raise InputError(Problem("this is to be a web page.", "End it in .html.", str(out)))
        options = _rating(by, exposure, read)
        comparison = comparing.compare(
            tariff_a, tariff_b, policies, claims=claims, cost=cost, **options
        )
        write_text(out, comparison_page(comparison))
    for title, lines in comparison.parts().items():
        say_list(title, lines, "yellow" if title == "Warnings" else None)
    say(f"\nThe page is {out}", "bold")


@app.command()
def explain(
    tariff: TariffFolder,
    area: Annotated[str, typer.Argument(help="The area's code or place name.")],
) -> None:
    """Tell how one area came to its rate."""
    from ratemaking_assets.terminal import say

    with _working():
        from ratemaking_assets.tariff import explaining

        title, *paragraphs = explaining.explain(tariff, area)
    say(title, "bold")
    for paragraph in paragraphs:
        say(f"\n  {paragraph}")


@app.command()
def ui(
    study: Annotated[Path | None, typer.Argument(help="The study file. Default: the demo.")] = None,
    out: Results = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 3000,
) -> None:
    """Open the Dagster UI on this machine only, with the daemon that runs the schedule."""
    with _working():
        from ratemaking_assets.examples.demo import default_demo
        from ratemaking_assets.pipeline.graph import MAIN_CHAIN
        from ratemaking_assets.pipeline.instance import LOCATION, prepare_home
        from ratemaking_assets.pipeline.ui import serve_ui
        from ratemaking_assets.pipeline.workspace import Workspace

        workspace = Workspace(study or os.environ.get("RATEMAKING_STUDY") or default_demo(), out)
        prepare_home(workspace)
    address = f"http://127.0.0.1:{port}"
    print(f"Starting the UI at {address}. Ctrl-C stops it.")
    print(f"The main chain: {address}/locations/{LOCATION}/jobs/{MAIN_CHAIN}", flush=True)
    raise typer.Exit(serve_ui(workspace, port))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # Windows gives redirected output a legacy code page, which has no Θ.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    collect_garbage_rarely()
    try:
        with quietly():  # each command prints its own caveats
            app(prog_name="ratemaking")
    finally:
        gc.freeze()
