"""Keeping the log short while one step is done many times."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class _WarningFilter(logging.Handler):
    """Passes each distinct warning on to `outlet` once, unless its thread collects it."""

    def __init__(self, outlet: logging.Logger | None = None, verbose: tuple[str, ...] = ()) -> None:
        super().__init__()
        self.outlet = outlet
        self.verbose = verbose
        self.seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        collected = _collected.get()
        if record.levelno < logging.WARNING:
            if self.outlet and record.name.startswith(self.verbose):
                self.outlet.callHandlers(record)
        elif collected is not None:
            collected.append(message)
        elif self.outlet and message not in self.seen:
            self.seen.add(message)
            self.outlet.callHandlers(record)


_COLLECTOR = _WarningFilter()


@contextmanager
def warnings_once(but: tuple[str, ...] = ()) -> Iterator[None]:
    """Log only warnings, and the same text once. Modules whose names begin as in `but` may log their progress too."""
    logger = logging.getLogger("dbnasr")
    outlet = logging.Logger(logger.name)
    outlet.handlers = logger.handlers
    outlet.parent = logger.parent
    outlet.propagate = logger.propagate
    logger.handlers = [_WarningFilter(outlet, but)]
    logger.propagate = False
    try:
        yield
    finally:
        logger.handlers = outlet.handlers
        logger.propagate = outlet.propagate


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings, for the caller to pass on. `warnings_once` does not log them meanwhile."""
    warnings: list[str] = []
    token = _collected.set(warnings)
    logger = logging.getLogger("dbnasr")
    if not any(isinstance(handler, _WarningFilter) for handler in logger.handlers):  # as on a cluster's worker
        logger.addHandler(_COLLECTOR)
    try:
        yield warnings
    finally:
        _collected.reset(token)
