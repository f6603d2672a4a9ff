"""Text files that are too large to hold whole."""

import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path

from dbnasr.support.errors import UserError
from dbnasr.support.text import GZIP_MAGIC, composed, read_text

BLOCK = 1 << 22  # characters


def read_blocks(path: Path | str, max_bytes: int) -> Iterator[str]:
    """What `read_text` gives, in blocks of whole lines. All but a file of plain or gzipped UTF-8 is left to it."""
    yielded = 0  # characters
    if Path(path).is_file():
        try:
            for block in _utf8_blocks(path):
                yielded += len(block)
                if yielded > max_bytes:
                    problem = f"is larger than the limit of {max_bytes:,} bytes"
                    raise UserError(problem, "Check that it is the right file.", path)
                yield block
            return
        except (EOFError, zlib.error) as error:
            raise UserError(f"is cut short or damaged ({error})", "Give a whole, readable file.", path) from None
        except (OSError, UnicodeError, _NotLinesOfText):
            pass  # `read_text` reads the rest, or says why it cannot.
    yield read_text(path)[yielded:]


class _NotLinesOfText(Exception):
    """The file has zero bytes, or a line that is longer than a block."""


def _utf8_blocks(path: Path | str) -> Iterator[str]:
    with open(path, "rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == GZIP_MAGIC else file
        text = io.TextIOWrapper(source, "utf-8")
        while True:
            block = text.read(BLOCK) + text.readline(BLOCK)
            if not block:
                return
            ends_within_line = len(block) > BLOCK and not block.endswith("\n") and text.read(1)
            if "\0" in block or ends_within_line:
                raise _NotLinesOfText
            yield composed(block.replace("\ufeff", "").removesuffix("\x1a"))
