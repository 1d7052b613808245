"""Programs keep working, and stored data keeps opening."""

import subprocess
import sys
import tomllib
from pathlib import Path

from ratemaking_assets.study import load_study
from ratemaking_assets_tests.promises.surface import RELEASED, surface


def test_nothing_released_is_gone_and_nothing_public_is_unpinned():
    released, present = set(RELEASED.read_text().splitlines()), surface()
    assert not released - present, "These were released, and must keep working."
    assert not present - released, "Run: python -m ratemaking_assets_tests.promises.surface"


def test_a_study_of_format_version_1_opens_whole():
    path = Path(__file__).with_name("study_v1.toml")
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    read = load_study(path).model_dump(mode="json", exclude_unset=True)
    for name, section in read.items():
        if isinstance(section, dict) and "path" in section:
            assert section["path"] == str(path.parent / written[name]["path"])
            section["path"] = written[name]["path"]
    assert read == written


def test_the_command_line_and_the_scorer_import_nothing_heavy():
    code = (
        "import sys, ratemaking_assets.cli\n"
        "assert not {'numpy', 'pydantic'} & set(sys.modules)\n"
        "import ratemaking_assets.tariff.score_file\n"
        "assert not {'dagster', 'sklearn', 'glum', 'geopandas'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
