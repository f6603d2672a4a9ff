"""Downloads from a local server that fails now and then."""

import hashlib
import io
import sys
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from dbnasr.data.download import RETRIES, Archive, download
from dbnasr.support.errors import UserError


@pytest.fixture
def served(monkeypatch):
    """An archive of one file, and a list of the faults with which the server answers before it serves that."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        member = tarfile.TarInfo("top/a.txt")
        member.size = 3
        archive.addfile(member, io.BytesIO(b"one"))
    content = buffer.getvalue()
    faults = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            fault = faults.pop(0) if faults else None
            self.send_response(503 if fault == "busy" else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write({"cut": content[:20], "altered": content[::-1]}.get(fault, content))

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("DBNASR_MIRROR", raising=False)
    monkeypatch.setattr("pooch.core.time.sleep", lambda seconds: None)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/a.tar.gz"
        yield Archive(url, "md5", hashlib.md5(content).hexdigest(), "top/"), faults
        server.shutdown()


def test_a_download_is_tried_again_and_clears_what_a_killed_one_left(tmp_path, served):
    source, faults = served
    faults += ["busy", "cut", "altered"]
    (tmp_path / ".corpus.download/corpus").mkdir(parents=True)
    (tmp_path / ".corpus.download/corpus/half").touch()
    download(source, tmp_path / "corpus")
    assert not faults
    assert sorted(tmp_path.rglob("*")) == [tmp_path / "corpus", tmp_path / "corpus/a.txt"]
    assert (tmp_path / "corpus/a.txt").read_text() == "one"


@pytest.mark.parametrize("fault, message", [("busy", "503"), ("cut", "not be downloaded"), ("altered", "checksum")])
def test_a_download_that_keeps_failing_leaves_nothing(tmp_path, served, fault, message):
    source, faults = served
    faults += [fault] * (RETRIES + 1)
    with pytest.raises(UserError, match=message):
        download(source, tmp_path / "corpus")
    assert not list(tmp_path.iterdir())


def test_a_terminal_shows_progress(tmp_path, served, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    download(served[0], tmp_path / "corpus")
    assert "100%" in capsys.readouterr().err
