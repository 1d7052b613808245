"""Starting Dagster's web server and daemon on a study's own instance."""

import os
import secrets
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from ratemaking_assets.files import write_text
from ratemaking_assets.pipeline.instance import LOCATION, prepare_home
from ratemaking_assets.pipeline.workspace import Workspace

REPORT_URL = "RATEMAKING_REPORT_URL"
_GRACE_SECONDS = 5
_WORKSPACE = f"""\
load_from:
  - python_module:
      module_name: ratemaking_assets.definitions
      attribute: defs
      location_name: {LOCATION}
"""


def serve_ui(workspace: Workspace, port: int) -> int:
    """Serve the UI on loopback until it is stopped, and return its exit code."""
    home = prepare_home(workspace)
    write_text(home / "workspace.yaml", _WORKSPACE)
    options = ["-w", str(home / "workspace.yaml"), "--host", "127.0.0.1", "--port", str(port)]
    with _serving(workspace.out / "report.html") as report_url:
        environment = os.environ | {
            "DAGSTER_HOME": str(home),
            "RATEMAKING_STUDY": str(workspace.study_path),
            "RATEMAKING_OUT": str(workspace.root),
            REPORT_URL: report_url,
        }
        command = [sys.executable, "-m", "dagster", "dev", *options]
        # A script's background job ignores SIGINT, and Dagster would then ignore SIGTERM too.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, signal.default_int_handler)
        server = subprocess.Popen(command, env=environment)
        try:
            return server.wait()
        except KeyboardInterrupt:
            # Ctrl-C in a terminal reaches Dagster too. A signal to this process alone does not.
            with suppress(subprocess.TimeoutExpired):
                server.wait(_GRACE_SECONDS)
            server.terminate()
            server.wait()
            return 0


@contextmanager
def _serving(report: Path) -> Iterator[str]:
    """An address for `report`, since a browser follows no link from a page to a local file."""
    path = f"/{secrets.token_urlsafe()}/{report.name}"  # no other page can guess it

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            if self.path != path or not report.exists():
                self.send_error(HTTPStatus.NOT_FOUND, "There is no report yet. Run the report job")
                return
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.end_headers()
            self.wfile.write(report.read_bytes())

        def log_message(self, format: str, *args: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}{path}"
        finally:
            server.shutdown()
