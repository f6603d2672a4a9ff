"""Keeping the log short while one step is done many times."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def warnings_once(but: tuple[str, ...] = ()) -> Iterator[None]:
    """Only warnings are logged, each kind once; but all of the modules whose names begin as in `but`."""
    logger = logging.getLogger("dbnasr")
    outlet, seen = logging.Logger(logger.name), set()
    outlet.handlers, outlet.parent, outlet.propagate = logger.handlers, logger.parent, logger.propagate

    class Sieve(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.name.startswith(but) or (record.levelno >= logging.WARNING and record.msg not in seen):
                seen.add(record.msg)
                outlet.callHandlers(record)

    logger.handlers, logger.propagate = [Sieve()], False
    try:
        yield
    finally:
        logger.handlers, logger.propagate = outlet.handlers, outlet.propagate
