"""Starting Dagster's web server and daemon on a study's own instance."""

import os
import sys
from pathlib import Path

from ratemaking_assets.examples.demo import default_demo
from ratemaking_assets.files import write_text
from ratemaking_assets.pipeline.instance import prepare_home
from ratemaking_assets.pipeline.workspace import Workspace

_WORKSPACE = """\
load_from:
  - python_module:
      module_name: ratemaking_assets.definitions
      attribute: defs
      location_name: ratemaking
"""


def ui_command(study: Path | None, out: Path | None, port: int) -> tuple[list[str], dict[str, str]]:
    """The command that serves the UI on loopback, and its environment."""
    workspace = Workspace(study or os.environ.get("RATEMAKING_STUDY") or default_demo(), out)
    home = prepare_home(workspace)
    write_text(home / "workspace.yaml", _WORKSPACE)
    options = ["-w", str(home / "workspace.yaml"), "--host", "127.0.0.1", "--port", str(port)]
    return [sys.executable, "-m", "dagster", "dev", *options], {
        **os.environ,
        "DAGSTER_HOME": str(home),
        "RATEMAKING_STUDY": str(workspace.study_path),
        "RATEMAKING_OUT": str(workspace.out),
    }
