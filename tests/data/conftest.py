import functools
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest


@pytest.fixture
def data(tmp_path, record, speech):
    """A data directory of three speakers, who each say four words at four levels."""
    folder = tmp_path / "data"
    names = [(speaker, word) for speaker in ("ann", "bob", "cy") for word in ("no", "on", "null", "007")]
    for index, (speaker, word) in enumerate(names):
        record(folder / f"{speaker} {word}.wav", speech // (1 + index % 4))
    (folder / "wav.scp").write_text("".join(f"{s}_{w} {s} {w}.wav\n" for s, w in names))
    (folder / "text").write_text("".join(f"{s}_{w} {w}\n" for s, w in names))
    (folder / "utt2spk").write_text("".join(f"{s}_{w} {s}\n" for s, w in names))
    return folder


@pytest.fixture
def www(tmp_path, monkeypatch):
    """The folder of a local server, which takes the place of the public ones."""
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path / "www")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setenv("DBNASR_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("dbnasr.data.download.RETRIES", 0)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield tmp_path / "www"
        server.shutdown()
