"""eSpeak NG, through the library in the espeakng-loader wheel. It keeps global state: open one at a time."""

import _ctypes
import ctypes
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dbnasr.audio.files import Audio
from dbnasr.support.errors import UserError, require

# From speak_lib.h
_SYNCHRONOUS = 2
_DONT_EXIT = 0x8000
_CHARACTER_POSITION = 1
_UTF8 = 1
_RATE = 1
_VOLUME = 2
_PITCH = 3
_RANGE = 4
_SPACES_BETWEEN_PHONES = ord(" ") << 8
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p)

_LANGUAGE = "en-us"
_BUFFER_MILLISECONDS = 1000
_HALF_VOLUME = 50

# Phones of the ARPAbet, and eSpeak's names for them in American English.
_NAMES = """
    AA=0,A: AE=a,aa AH=V,@,@2,a# AO=O:,O2,O AW=aU AY=aI EH=E ER=3,3: EY=eI IH=I,I2,I# IY=i,i: OW=oU OY=OI UH=U UW=u:
    AA+R=A@ AO+R=O@,o@ EH+R=e@ IH+R=i@3 UH+R=U@ AH+L=@L
    B=b CH=tS D=d DH=D F=f G=g HH=h JH=dZ K=k L=l M=m N=n NG=N P=p R=r S=s SH=S T=t,t#,t2 TH=T V=v W=w Y=j Z=z ZH=Z
"""


def _arpabet_by_espeak_name() -> dict[str, list[str]]:
    table = {}
    for entry in _NAMES.split():
        phones, names = entry.split("=")
        for name in names.split(","):
            table[name] = phones.split("+")
    return table


_ARPABET = _arpabet_by_espeak_name()


class Synthesiser:
    """A loaded eSpeak NG, which speaks American English into memory."""

    def __init__(self, library: ctypes.CDLL, data: Path) -> None:
        self.library = library
        self.library.espeak_TextToPhonemes.restype = ctypes.c_char_p
        self.rate = self.library.espeak_Initialize(_SYNCHRONOUS, _BUFFER_MILLISECONDS, bytes(data), _DONT_EXIT)
        self.pieces: list[bytes] = []
        self.callback = _CALLBACK(self._receive)  # The library holds only its address.
        self.library.espeak_SetSynthCallback(self.callback)
        self.select("m1")

    def select(self, voice: str) -> None:
        """Choose one of eSpeak's voice variants."""
        if self.rate <= 0 or self.library.espeak_SetVoiceByName(f"{_LANGUAGE}+{voice}".encode()):
            raise UserError(f"eSpeak NG cannot load the voice '{voice}'", "Install espeakng-loader again.")

    def phones(self, word: str) -> tuple[str, ...]:
        """The word as eSpeak says it, in the ARPAbet."""
        text = ctypes.c_char_p(word.encode())
        transcription = self.library.espeak_TextToPhonemes(ctypes.byref(text), _UTF8, _SPACES_BETWEEN_PHONES)
        phones = []
        for name in transcription.decode().split():
            unstressed = name.lstrip("',")
            phones += _ARPABET[unstressed]
        return tuple(phones)

    def speak(self, text: str, speed: int, pitch: int, pitch_range: int, seed: int) -> Audio:
        """`speed` is in words a minute; the pitch and its range run from 0 to 100."""
        settings = {_RATE: speed, _VOLUME: _HALF_VOLUME, _PITCH: pitch, _RANGE: pitch_range}
        for parameter, value in settings.items():
            self.library.espeak_SetParameter(parameter, value, 0)
        self.library.espeak_ng_SetRandSeed(ctypes.c_long(seed))
        self.pieces.clear()
        content = text.encode()
        size = ctypes.c_size_t(len(content) + 1)
        with _raising_from_callbacks():
            self.library.espeak_Synth(content, size, 0, _CHARACTER_POSITION, 0, _UTF8, None, None)
        samples = np.frombuffer(b"".join(self.pieces), np.int16)
        return Audio(samples.astype(np.float32), self.rate)

    def _receive(self, samples: int, count: int, events: int) -> int:
        if count > 0:
            self.pieces.append(ctypes.string_at(samples, 2 * count))
        return 0


@contextmanager
def open_synthesiser() -> Iterator[Synthesiser]:
    """A synthesiser in its first state. Each word changes the next, and only unloading the library resets that."""
    loader = require("espeakng_loader", "demo")
    library = ctypes.CDLL(loader.get_library_path())
    with tempfile.TemporaryDirectory() as scratch:
        link = Path(scratch) / "espeak-ng-data"  # eSpeak cuts a long path to its data short.
        link.symlink_to(loader.get_data_path())
        try:
            yield Synthesiser(library, link)
        finally:
            library.espeak_Terminate()
            _ctypes.dlclose(library._handle)


@contextmanager
def _raising_from_callbacks() -> Iterator[None]:
    """ctypes drops what a callback raises, and a callback is where Ctrl-C most often lands."""
    dropped: list[sys.UnraisableHookArgs] = []
    original_hook = sys.unraisablehook
    sys.unraisablehook = dropped.append
    try:
        yield
    finally:
        sys.unraisablehook = original_hook
    if dropped and dropped[0].exc_value:
        raise dropped[0].exc_value
