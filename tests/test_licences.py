"""All that `pip install dbnasr` brings is free to use and to pass on, and none of it is under the GPL."""

import re
import tomllib
from importlib.metadata import distribution

from packaging.requirements import Requirement

from dbnasr.support.bundled import ROOT

ALLOWED = {
    *("0BSD", "BSD", "BSD-2-Clause", "BSD-3-Clause", "CC0-1.0", "ISC", "MIT", "MIT-0", "Zlib"),
    *("Apache-2.0", "LLVM-exception", "PSF-2.0", "CNRI-Python", "MPL-2.0", "LGPL-2.1-or-later"),
}
CLASSIFIERS = {
    "Apache Software License": "Apache-2.0",
    "BSD License": "BSD",
    "GNU Lesser General Public License v2 or later (LGPLv2+)": "LGPL-2.1-or-later",
    "ISC License (ISCL)": "ISC",
    "MIT License": "MIT",
    "Mozilla Public License 2.0 (MPL 2.0)": "MPL-2.0",
    "Python Software Foundation License": "PSF-2.0",
}


def licences(package):
    """The terms of its SPDX expression, or else of its classifiers, or else of its field `License`."""
    metadata = distribution(package).metadata
    classes = [line.split(" :: ")[-1] for line in metadata.get_all("Classifier", []) if line.startswith("License ::")]
    named = " AND ".join(CLASSIFIERS.get(name, name) for name in classes if name != "OSI Approved")
    stated = metadata.get("License-Expression") or named or metadata.get("License") or "none stated"
    return {term.strip("() ") for term in re.split(" (?:AND|OR|WITH) ", stated)}


def required():
    """The packages that pyproject.toml requires, and those that they do."""
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pending, found = [(line, "") for line in lines], set()
    while pending:
        line, asked = pending.pop()
        if (needed := Requirement(line)).marker is None or needed.marker.evaluate({"extra": asked}):
            new = {(needed.name, extra) for extra in ("", *needed.extras)} - found
            pending += [(line, extra) for name, extra in new for line in distribution(name).requires or []]
            found |= new
    return {name for name, _ in found}


def test_every_required_package_has_an_allowed_licence():
    stated = {package: licences(package) for package in required()}
    assert "cffi" in stated  # which only soundfile asks for
    assert {package: terms - ALLOWED for package, terms in stated.items() if terms - ALLOWED} == {}
