"""Runs a study in forked children and kills each with SIGKILL at a given point of its writing.

Forking after the imports keeps twenty deaths affordable. It reads a study's path and a point from
each line of its input, and answers with the child's exit status and the number of points passed.
"""

import json
import os
import signal
import sys

from ratemaking_assets.pipeline import command, run_study  # noqa: F401
from ratemaking_assets.pipeline.discovery import declared_steps

CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "sqlite3.connect")


def child(study, point, report):
    passed = 0

    def watch(event, details):
        nonlocal passed
        writes = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in CHANGES) and str(details[0]).startswith(os.path.dirname(study)):  # noqa: PTH120
            passed += 1
            if passed == point:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    summary = run_study(study, only=["tariff"])
    print(summary.failure or "", file=sys.stderr)
    os.write(report, str(passed).encode())
    os._exit(0 if summary.ok else 1)


if __name__ == "__main__":
    import glum  # noqa: F401

    declared_steps()
    for line in sys.stdin:
        read, write = os.pipe()
        if not (pid := os.fork()):
            child(*json.loads(line), write)
        os.close(write)
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        print(json.dumps([status, int(os.read(read, 20) or 0)]), flush=True)
        os.close(read)
