import functools
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
import soundfile


@pytest.fixture
def speech():
    """Half a second of a modulated tone between two silences, as 16-bit samples at 8 kHz."""
    time = np.arange(4000) / 8000
    tone = 6000 * np.sin(2 * np.pi * 440 * time) * np.sin(np.pi * time / 0.5)
    return (np.pad(tone, 1600) + np.random.default_rng(0).normal(0, 5, 7200)).astype(np.int16)


@pytest.fixture
def record(speech):
    """Write a WAV file, and the folders above it."""

    def write(path, samples=None, rate=8000):
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, speech if samples is None else samples, rate, format="WAV")
        return path

    return write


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


@pytest.fixture(
    params=[
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("\n" + text.replace("\n", "  \n\n")).rstrip().encode(),
        lambda text: text.replace("é", "e\u0301").encode(),
    ],
    ids=["mark", "utf16-crlf", "blanks", "decomposed"],
)
def saved(request):
    """The bytes of a text as people save it."""
    return request.param


@pytest.fixture
def www(tmp_path, monkeypatch):
    """The folder of a local server, which takes the place of the public ones."""
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path / "www")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setenv("DBNASR_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("dbnasr.corpus.download.RETRIES", 0)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield tmp_path / "www"
        server.shutdown()
