"""The report in headless Chromium, served from this process."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")]

MARKUP = "<img/src=leak><script>document.title='ran'</script>"
# The report runs no script, so a page around it does the measuring.
PROBE = """<!DOCTYPE html><iframe src="page" style="width:%dpx;height:700px;border:0"></iframe><pre id="found"></pre>
<script>onload = () => {
  const page = frames[0].document, root = page.documentElement, all = name => [...page.querySelectorAll(name)];
  all("details").forEach(fold => fold.open = true);
  found.textContent = JSON.stringify({
    overflow: root.scrollWidth - root.clientWidth,
    resources: frames[0].performance.getEntriesByType("resource").map(entry => entry.name),
    shown: all("img").map(image => image.naturalWidth > 0),
    scripts: all("script").length,
    deadLinks: all("a").filter(link => !page.getElementById(link.getAttribute("href").slice(1))).length,
    text: page.body.innerText,
  });
}</script>"""


def chromium(*arguments):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync" + " --no-sandbox" * (os.geteuid() == 0)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [CHROMIUM, *flags.split(), f"--user-data-dir={profile}", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout


def measure(page, width):
    """What the probe finds, and every path that the browser asked for."""
    files, asked = {"/": PROBE % width, "/page": page}, []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.end_headers()
            self.wfile.write(files.get(self.path, "").encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            dom = chromium("--dump-dom", f"http://127.0.0.1:{server.server_port}/")
        finally:
            server.shutdown()
    return json.loads(html.unescape(re.search('id="found">(.*?)</pre>', dom, re.DOTALL)[1])), set(asked)


@pytest.fixture
def page(cli, experiment, trained, tmp_path):
    said = {f"{MARKUP}-1": f"{MARKUP} {'long' * 40} " + "word " * 100, "ann-1": "one two"}
    heard = {f"{MARKUP}-1": "word " * 90, "ann-1": f"one {MARKUP}"}
    conditions = ["clean", *(f"{noise}_{snr}dB" for noise in ("helicopter", "<b>") for snr in range(-5, 25, 5))]
    systems = ["baseline", "<img src=leak>$\\x$", "a_system_with_a_name_that_goes_on_and_on_and_on_and_on"]
    folder = experiment(said, {f"{s}/{c}/1": heard for s in systems for c in conditions}, trained / "model")
    cli("report", folder, "-o", tmp_path / "report.html", "--note", MARKUP, "--compare", *systems[1:])
    return tmp_path / "report.html"


def test_on_a_phone(page):
    unguarded, removed = re.subn("<meta http-equiv[^>]*>", "", page.read_text())  # The policy would mask a fault.
    found, asked = measure(unguarded, 340)
    assert (removed, found["overflow"], found["scripts"], found["deadLinks"]) == (1, 0, 0, 0)
    assert found["resources"] == [] and asked - {"/favicon.ico"} == {"/", "/page"}
    assert found["shown"] == [True] * (2 + 3 * 2)
    assert MARKUP in found["text"] and "<img src=leak>" in found["text"]


def test_on_paper(page, tmp_path):
    a4_between_margins = 680  # pixels
    found, _ = measure(page.read_text().replace("@media print", "@media all"), a4_between_margins)
    assert found["overflow"] == 0 and all(found["shown"])
    chromium(f"--print-to-pdf={tmp_path / 'report.pdf'}", page.as_uri())
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 10
