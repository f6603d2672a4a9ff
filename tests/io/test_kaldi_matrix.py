"""The bytes and the values here are those of Kaldi's own I/O code (kaldi_native_io 1.23)."""

import numpy as np
import pytest

from dbnasr.io.kaldi_matrix import decode_matrix, encode_matrix

RANGE_AND_SIZE = "000040c0 0000b841 06000000 02000000"
WRITTEN = {
    "FM": ("0402000000 0402000000 000040c0 00002041 0000003f 00003041", [[-3, 0.5], [10, 11]]),
    "DM": ("0401000000 0402000000 00000000000008c0 0000000000002440", [[-3], [10]]),
    "FV": ("0402000000 000040c0 00002041", [[-3, 10]]),
    "CM": (
        f"{RANGE_AND_SIZE} 0000f52616329085 b290d39b37bdffff 004080c4ffc0 004080dfffc0",
        [[-3, 0.5001, 1, 1.9762, 8.9999, 1.5], [10.0002, 11, 12.5, 16.9524, 20, 14]],
    ),
    "CM2": (
        f"{RANGE_AND_SIZE} 0000b290 f526d39b 852c85ac a7379bde 9085ffff 163237bd",
        [[-3, 0.5001, 0.9999, 2.0001, 8.9999, 1.5], [10.0002, 11, 12.5, 17, 20, 14]],
    ),
    "CM3": (
        f"{RANGE_AND_SIZE} 0090 279b 2cac 37de 85ff 32bc",
        [[-3, 0.5176, 0.9686, 1.9608, 8.9961, 1.5098], [9.9882, 10.9804, 12.5137, 17.0235, 20, 13.9569]],
    ),
}


def written(token):
    return f"\0B{token} ".encode() + bytes.fromhex(WRITTEN[token][0])


@pytest.mark.parametrize("token", WRITTEN)
def test_each_binary_form_is_read_to_its_end_and_refused_if_cut(token):
    values, end = decode_matrix(b"key " + written(token) + b"next", 4)
    np.testing.assert_allclose(values.T, WRITTEN[token][1], atol=1e-4)
    assert end == 4 + len(written(token))
    for length in range(len(written(token))):
        with pytest.raises(ValueError, match=r"cut short|not a matrix"):
            decode_matrix(written(token)[:length], 0)


def test_we_write_what_kaldi_does():
    assert encode_matrix(np.array(WRITTEN["FM"][1]).T) == written("FM")
