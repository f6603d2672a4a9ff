import gc
import sys
import threading

from dbnasr.model.file import load_model
from dbnasr.support.bundled import ROOT


def test_threads_may_read_models_at_once():
    """A collection in the midst of parsing an array's header lets another thread read a model, at another depth."""
    path = ROOT / "tests/fixtures/2.0/hmm.model"
    digests = []
    other = threading.Thread(target=lambda: digests.append(load_model(path).digest()))
    collections = []

    def interrupt(phase, _):
        if phase == "start" and sys._getframe(1).f_globals["__name__"] == "ast":
            collections.append(phase)
            if len(collections) == 4:
                other.start()
                other.join(0.3)  # It waits for the lock, if there is one.

    load_model(path)
    thresholds = gc.get_threshold()
    gc.callbacks.append(interrupt)
    gc.set_threshold(1, 10**6, 10**6)
    try:
        digest = load_model(path).digest()
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(interrupt)
    other.join()
    assert digests == [digest]
