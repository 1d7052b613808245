import http.server
import threading
import urllib.parse

import pandas as pd
import pytest
import rdata

from ratemaking_assets.errors import InputError
from ratemaking_assets.examples.public import fetch_example, public_files
from ratemaking_assets.study import load_study
from ratemaking_assets.study.schema import input_paths


@pytest.fixture
def mirror(monkeypatch):
    """A server on loopback that answers with the bytes in this dict, by path."""
    served = {}

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body = served.get(urllib.parse.unquote(self.path))
            self.send_response(404 if body is None else 200)
            self.end_headers()
            self.wfile.write(body or b"")

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("RATEMAKING_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served
        server.shutdown()


@pytest.mark.parametrize("name", public_files())
def test_each_example_is_copied_with_a_study_that_names_its_files(name, public_data, tmp_path):
    study = load_study(fetch_example(name, tmp_path, source=public_data))
    paths = [path for _, path in input_paths(study)]
    assert paths
    assert all(path.is_file() for path in paths)


def test_belgium_is_downloaded_once_and_an_edited_study_is_kept(mirror, public_data, tmp_path):
    for file in public_files()["belgium"]:
        mirror[f"/{file.place}/{file.name}"] = (public_data / "belgium" / file.name).read_bytes()
    study = fetch_example("belgium", tmp_path)
    for original in (public_data / "belgium").iterdir():
        assert (tmp_path / original.name).read_bytes() == original.read_bytes()
    mirror.clear()
    study.write_text(study.read_text() + "# mine\n")
    assert fetch_example("belgium", tmp_path).read_text().endswith("# mine\n")


def test_sweden_is_converted_from_its_r_file(mirror, public_data, tmp_path):
    table = pd.read_csv(public_data / "sweden" / "motorins.csv")
    rdata.write_rda(tmp_path / "source.rda", {"motorins": table.astype(float)})
    (file,) = public_files()["sweden"]
    mirror[f"/{file.place}/motorins.rda"] = (tmp_path / "source.rda").read_bytes()
    fetch_example("sweden", tmp_path / "out")
    assert (pd.read_csv(tmp_path / "out" / "motorins.csv") == table).all(axis=None)


@pytest.mark.parametrize(("body", "message"), [(b"other", "SHA-256"), (None, "404.*--from")])
def test_a_wrong_or_missing_download_keeps_nothing(mirror, tmp_path, body, message):
    (file,) = public_files()["wisconsin"]
    mirror[f"/{file.place}/{file.name}"] = body
    with pytest.raises(InputError, match=message):
        fetch_example("wisconsin", tmp_path)
    assert not list(tmp_path.iterdir())


def test_an_unknown_example_offers_the_nearest(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'belgium'"):
        fetch_example("belgum", tmp_path)
