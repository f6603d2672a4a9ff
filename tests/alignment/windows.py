"""Makes short utterances take the search of long ones."""

from dbnasr.alignment import long_utterances


def shrink_windows(monkeypatch, *, whole, window, near, far, before, after):
    sizes = {
        "MAX_WHOLE_FRAMES": whole,
        "WINDOW_FRAMES": window,
        "NEAR_WORDS": near,
        "FAR_WORDS": far,
        "FRAMES_BEFORE_ANCHOR": before,
        "FRAMES_AFTER_ANCHOR": after,
    }
    for name, size in sizes.items():
        monkeypatch.setattr(long_utterances, name, size)
