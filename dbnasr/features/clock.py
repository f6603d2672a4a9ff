"""Converts between the boundaries of frames and seconds."""

from typing import NamedTuple

from dbnasr.io.ctm import TimedWord


class FrameClock(NamedTuple):
    """Boundary t is where frame t starts and frame t - 1 ends.

    Windows overlap, so a boundary lies halfway between the centres of the frames on each side of it. That is `offset`
    after the start of frame t's window: 7.5 ms, for windows of 25 ms every 10 ms. Boundary 0 is the audio's start.
    """

    shift: float  # seconds
    offset: float = 0.0  # HTK has none: it dates a frame by its window's start

    def seconds(self, boundary: int) -> float:
        return boundary * self.shift + self.offset if boundary else 0.0

    def boundary(self, seconds: float) -> int:
        """The boundary that is nearest to a time."""
        return max(0, round((seconds - self.offset) / self.shift)) if seconds else 0

    def in_htk_time(self, word: TimedWord) -> TimedWord:
        """A word as an MLF holds it, so that HTK's tools find the same frames."""
        first = self.boundary(word.start)
        end = self.boundary(word.end)
        return word._replace(start=first * self.shift, duration=(end - first) * self.shift)
