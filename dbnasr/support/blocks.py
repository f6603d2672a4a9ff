"""Text files that are too large to hold whole."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dbnasr.support.errors import UserError
from dbnasr.support.text import composed, read_text

BLOCK = 1 << 22  # characters


def read_blocks(path: Path | str, max_bytes: int) -> Iterator[str]:
    """What `read_text` gives, in blocks of whole lines. All but a file of plain or gzipped UTF-8 is left to it."""
    given = 0
    if Path(path).is_file():
        try:
            with suppress(OSError, UnicodeError), open(path, "rb") as file:
                source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
                text = io.TextIOWrapper(source, "utf-8")
                while block := text.read(BLOCK) + text.readline(BLOCK):
                    if "\0" in block or (len(block) > BLOCK and not block.endswith("\n") and text.read(1)):
                        break
                    block = composed(block.replace("\ufeff", "").removesuffix("\x1a"))
                    given += len(block)
                    if given > max_bytes:
                        problem = f"is larger than the limit of {max_bytes:,} bytes"
                        raise UserError(problem, "Check that it is the right file.", path)
                    yield block
                else:
                    return
        except (EOFError, zlib.error) as error:
            raise UserError(f"is cut short or damaged ({error})", "Give a whole, readable file.", path) from None
    yield read_text(path)[given:]
