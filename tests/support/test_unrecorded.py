"""Outputs as release 2.0 left them, with no ledger."""

import os

import pytest

from dbnasr.experiments.compare.outputs import check_experiment
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import UserError
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_outputs
from dbnasr.support.unrecorded import recognise, written_between


def stored(path, seconds, text="content"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    os.utime(path, (seconds, seconds))
    return path


def record(path, seconds, name):
    return stored(path, seconds, f'{{\n  "format": "dbnasr-{name}",\n  "version": 1\n}}\n')


def test_a_data_directorys_lists_are_dbnasrs_unless_they_were_corrected_later(tmp_path):
    record(tmp_path / "origin.json", 100, "data")
    assert recognise(stored(tmp_path / "wav.scp", 100.01)) is Kind.DATA
    assert recognise(stored(tmp_path / "text", 160)) is None
    assert recognise(stored(tmp_path / "segments", 50)) is None
    assert recognise(stored(tmp_path / "notes", 100.01)) is None


def test_a_copy_that_lost_its_times_may_hide_a_correction(tmp_path):
    (tmp_path / "text").write_text("corrected")
    (tmp_path / "origin.json").write_text('{"format": "dbnasr-data", "version": 1}')
    os.utime(tmp_path / "text", ns=((tmp_path / "origin.json").stat().st_mtime_ns,) * 2)
    assert recognise(tmp_path / "text") is None


def test_a_sidecar_vouches_for_what_was_written_just_before_it(tmp_path):
    sidecar = record(tmp_path / "hyp.json", 102, "decoding")
    files = [stored(tmp_path / name, time) for name, time in {"hyp": 100, "ctm": 101, "old": 99, "new": 103}.items()]
    assert written_between(files, files[0], sidecar) == files[:2]
    check_outputs([files[0], sidecar])
    write_text(sidecar, "replaced first")
    write_text(files[0], "new")
    record(tmp_path / "edited.json", 102, "decoding")
    with pytest.raises(UserError, match="no record"):
        check_outputs([stored(tmp_path / "edited", 103)])


def test_an_experiment_is_taken_over_unless_its_page_was_edited(tmp_path):
    bigram = stored(tmp_path / "sets/1/train.arpa", 50)
    record(tmp_path / "layout.json", 100, "layout")
    stored(tmp_path / "report.html", 102, "<html>img-src data:; style-src</html>\n")
    stored(tmp_path / "RESULTS.md", 103)
    with pytest.raises(UserError, match=r"RESULTS\.md: exists"):
        check_experiment(tmp_path)
    stored(tmp_path / "RESULTS.md", 101)
    check_experiment(tmp_path)
    write_text(bigram, "new", Kind.LANGUAGE_MODEL)
    write_text(tmp_path / "report.html", "new", Kind.REPORT)
