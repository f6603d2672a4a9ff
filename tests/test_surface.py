"""The snapshot of what users build on: Python's names, the commands and their flags, and the YAML keys."""

import re
import shlex
from collections import defaultdict

import dbnasr
from tests import surface

RECORD = "Record them with: python -m tests.surface"
# `score --boundaries` is a switch, where others take a file. It compares one `--tier`, where `prepare` reads many.
OTHER_FORMS = {("dbnasr score", "--boundaries"), ("dbnasr score", "--tier")}


def test_the_snapshot_is_todays_surface():
    advice = f"{RECORD}. What users lose needs an upgrade step in CHANGELOG.md."
    assert set(surface.facts()) == surface.recorded(), advice


def test_the_manual_lists_every_command_flag_and_python_name():
    assert surface.MANUAL.read_text() == surface.manual(), f"The commands have changed. {RECORD}"
    page = surface.MANUAL.with_name("python.md").read_text()
    names = {re.match(r"python (?:\w+\.)?(\w+)", line)[1] for line in surface.facts() if line.startswith("python")}
    assert [name for name in names if name[0] != "_" and not re.search(rf"`{name}\b", page)] == []
    assert dir(dbnasr) == sorted([*dbnasr.__all__, "__version__"])


def test_each_flag_has_one_spelling_one_form_and_some_help():
    forms = defaultdict(set)
    for name, command in surface.commands().items():
        for flag in surface.flags(command):
            assert flag.help, f"{name} {flag.opts} has no help"
            assert re.fullmatch(r"--[a-z]+(-[a-z]+)*", flag.opts[-1])
            if (name, flag.opts[-1]) in OTHER_FORMS:
                continue
            for spelling in flag.opts:  # --low-hz and --lowhz, or --speaker and --speakers, would meet here.
                forms[spelling.replace("-", "").removesuffix("s")].add((*flag.opts, flag.is_flag, flag.multiple))
    assert {key: found for key, found in forms.items() if len(found) > 1} == {}


def test_each_help_has_an_example_that_parses(parse):
    for name, command in surface.commands().items():
        examples = re.findall(r"^\s*(?:Example: )?(dbnasr .*)", command.help.replace("\\\n", " "), re.MULTILINE)
        assert any(example.startswith(name) for example in examples), f"{name} has no example"
        for example in examples:
            parse(shlex.split(re.split(r" (?:&&|\||>)", example)[0])[1:])
