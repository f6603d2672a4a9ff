import msgspec
import pytest

from dbnasr.support.errors import UserError
from dbnasr.support.versioned import DamagedFile, JsonFormat

FORMAT = JsonFormat("dbnasr-test", 2, "Make it again.")


class Content(msgspec.Struct):
    size: int = 0


def test_earlier_versions_are_read_and_a_later_one_is_named():
    assert FORMAT.decode('{"format": "dbnasr-test", "version": 1}', Content, "x") == Content(0)
    assert FORMAT.decode(msgspec.json.encode(FORMAT.header() | {"size": 3}), Content, "x") == Content(3)
    with pytest.raises(UserError, match=r"x: is in version 3 of dbnasr-test.*Upgrade") as raised:
        FORMAT.decode('{"format": "dbnasr-test", "version": 3, "size": "large"}', Content, "x")
    assert not isinstance(raised.value, DamagedFile)


@pytest.mark.parametrize(
    "text",
    [
        b"",
        b"[]",
        b'{"format": "dbnasr-test", "vers',
        b'{"format": "other", "version": 9}',
        b'{"format": "\xff", "version": 1}',
        b'{"format": "dbnasr-test", "version": 2, "size": "large"}',
        b'{"deep": ' + b"[" * 100_000,
    ],
    ids=lambda text: repr(text[:45]),
)
def test_damage_gets_the_formats_remedy(text):
    with pytest.raises(DamagedFile, match=r"^x: .*Make it again"):
        FORMAT.decode(text, Content, "x")
