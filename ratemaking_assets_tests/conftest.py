import os
import shutil
from pathlib import Path

import pytest

DEFAULT_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def require(found, reason):
    """Skip where something outside the project is missing; in CI that is a failure."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return found


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets."""
    folder = Path(os.environ.get("RATEMAKING_DATA", DEFAULT_DATA))
    require(folder.is_dir(), f"no public data in {folder}: set RATEMAKING_DATA")
    return folder


@pytest.fixture(scope="session")
def belgium(public_data):
    """The Belgian policies under the file's own column names. Do not change it in place."""
    import warnings

    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the file declares no encoding
        table = rdata.read_rda(public_data / "belgium" / "beMTPL97.rda")["beMTPL97"]
    return table.rename(columns=str).reset_index(drop=True)


@pytest.fixture(scope="session")
def chromium():
    """The path of a Chromium browser."""
    return require(shutil.which("chromium"), "chromium is not on the PATH")
