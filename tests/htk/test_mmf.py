import contextlib
import random
import struct

import numpy as np
import pytest

from dbnasr.htk.mmf import format_mmf, read_hmm_list, read_mmf
from dbnasr.support.errors import UserError
from tests.htk.htk import MMF, needs_htk, run_htk


def read(folder, content):
    (folder / "mmf").write_bytes(content)
    return read_mmf([folder / "mmf"])


def numbers(hmms):
    """Every number of a set, in one array."""
    found = []
    for _, hmm in sorted(hmms.hmms.items()):
        for state in hmm.states:
            for weight, component in (pair for mixture in state.mixtures for pair in mixture):
                found += [weight, *state.exponents, *component.mean, *component.variance.flat]
        found += list(hmm.transitions.flat)
    return np.array(found)


@pytest.mark.parametrize("order", "><")
def test_binary_keywords_beside_text(tmp_path, order):
    # The mean's bytes spell a macro and a keyword.
    mean = struct.unpack(order + "f", b":~h<")[0]
    content = b"~o\n:\x05" + struct.pack(order + "hh", 1, 1) + b"<USER><DIAGC>~v v <VARIANCE> 1 4"
    content += b'~h "\xc3\xa9":\x00:\x04' + struct.pack(order + "h", 3) + b":\x0f" + struct.pack(order + "h", 2)
    content += b":\x14" + struct.pack(order + "hf", 1, mean) + b'~v "v":\x18' + struct.pack(order + "f", 7)
    content += b":\x1b" + struct.pack(order + "h9f", 3, 0, 1, 0, 0, 0.75, 0.25, 0, 0, 0) + b":\x02"
    found = read(tmp_path, content)
    assert list(found.hmms) == ["é"]
    assert numbers(found).tolist() == [1, 1, mean, 4, 0, 1, 0, 0, 0.75, 0.25, 0, 0, 0]
    with pytest.raises(UserError, match=r"at byte \d+, the file is cut short"):
        read(tmp_path, content[:-5])


@pytest.mark.parametrize("binary", [False, True])
def test_what_is_shared_is_written_once(tmp_path, binary):
    given = read(tmp_path, (MMF + '~h b <BeginHMM> <NumStates> 3 <State> 2 ~s "s" ~t "t" <EndHMM>').encode())
    again = read(tmp_path, format_mmf(given, binary))
    assert numbers(again) == pytest.approx(numbers(given), rel=1e-6)
    assert again.hmms["no"].states[0] is again.hmms["b"].states[0] is not again.hmms["no"].states[1]
    assert again.hmms["b"].transitions is again.hmms["café"].transitions


def test_damaged_binary_files_give_only_clean_errors(tmp_path):
    content, chance = format_mmf(read(tmp_path, MMF.encode()), binary=True), random.Random(0)
    for at in range(len(content)):
        with contextlib.suppress(UserError):
            assert np.isfinite(
                numbers(read(tmp_path, content[:at] + chance.randbytes(2) + content[at + 1 + at % 2 :]))
            ).all()


@needs_htk
def test_hhed_s_binary_files_both_ways(tmp_path):
    given = read(tmp_path, MMF.replace("caf\\303\\251", "a").replace("<InvCovar> 2 2 1 3", "<Variance> 2 2 3").encode())
    (tmp_path / "ours").write_bytes(format_mmf(given, binary=True))
    (tmp_path / "list").write_text("a\nno\n")
    run_htk(tmp_path, "HHEd -B -H mmf -w theirs /dev/null list", "HHEd -H ours -w text /dev/null list")
    assert b"<MEAN>" not in (tmp_path / "theirs").read_bytes()
    for name in "theirs", "text":
        assert numbers(read_mmf([tmp_path / name])) == pytest.approx(numbers(given), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("no\na-b no\nc d", ":3: lists 1 HMM.* no MMF defines: d"),
        ("a no x", ":1: .*two names"),
        ("no\nno café", ":2: "),
    ],
)
def test_lists_of_hmms(tmp_path, text, message):
    defined = read(tmp_path, MMF.encode()).hmms
    (tmp_path / "list").write_text('no\n"a-no+b"  caf\\303\\251\n')
    listed = read_hmm_list(tmp_path / "list", defined)
    assert list(listed) == ["no", "a-no+b"] and listed["a-no+b"] is defined["café"]
    (tmp_path / "list").write_text(text)
    with pytest.raises(UserError, match=message):
        read_hmm_list(tmp_path / "list", defined)
