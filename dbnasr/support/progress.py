"""Progress bars, on a terminal only."""

import logging
import math
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")

REPORT_SECONDS = 60
_overall: list["Steps"] = []


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """`items`, with a bar on standard error that goes away at the end."""
    if _overall or not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, leave=False, dynamic_ncols=True)


@contextmanager
def overall_progress(label: str) -> Iterator["Steps"]:
    """One bar, with the time left, for work of many steps. The bars of the steps themselves are not drawn meanwhile."""
    steps = Steps(label)
    _overall.append(steps)
    try:
        yield steps
    finally:
        _overall.remove(steps)
        if steps.bar is not None:
            steps.bar.close()


class Steps:
    """Counts steps, and shows the time left. Without a terminal, the log gets a line now and then."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.done = 0
        self.total = 0
        self.reported = time.monotonic()
        self.bar: Any = None
        if sys.stderr.isatty():
            from tqdm import tqdm

            shape = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}{postfix}"
            self.bar = tqdm(desc=label, total=1, leave=False, dynamic_ncols=True, bar_format=shape)

    def expect(self, count: int) -> None:
        """Add `count` steps to the total."""
        self.total += count
        if self.bar is not None:
            self.bar.total = self.total
            self.bar.refresh()

    def advance(self, seconds_left: float | None = None) -> None:
        self.done += 1
        time_left = "" if seconds_left is None else f"about {max(1, math.ceil(seconds_left / 60))} min left"
        if self.bar is not None:
            self.bar.set_postfix_str(time_left, refresh=False)
            self.bar.update()
        elif time.monotonic() - self.reported > REPORT_SECONDS and self.done < self.total:
            self.reported = time.monotonic()
            log.info("%s: %d of %d%s", self.label, self.done, self.total, f", {time_left}" if time_left else "")
