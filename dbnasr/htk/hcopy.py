"""A front end from an HCopy configuration."""

import logging
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from dbnasr.features.front_end import GRID_SETTINGS, AnyStream, plain
from dbnasr.features.parameter_kind import parameter_kind
from dbnasr.htk.config import is_htk_config, read_settings
from dbnasr.io.htk_features import TICKS
from dbnasr.support.config import Config, load_config
from dbnasr.support.errors import UserError, suggest

log = logging.getLogger(__name__)

# The modules that read a setting, the one that wins last. "" stands for a line that names none.
_READERS = {
    "SOURCERATE": ("", "HWAVE", "HPARM"),
    "STEREOMODE": ("", "HWAVE"),
    "HWAVEFILTER": ("", "HSHELL"),
}
_USUAL_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000)

# HTK's name: the stream's key, and HTK's default.
_SPECTRAL = {
    "NUMCHANS": ("filters", "20"),
    "PREEMCOEF": ("preemphasis", "0.97"),
    "USEHAMMING": ("taper", "T"),
    "USEPOWER": ("power", "F"),
    "ZMEANSOURCE": ("remove_dc", "F"),
    "LOFREQ": ("low_hz", "-1"),
    "HIFREQ": ("high_hz", "-1"),
    "DELTAWINDOW": ("delta_window", "2"),
}
_CEPSTRAL = {"NUMCEPS": ("cepstra", "12"), "CEPLIFTER": ("lifter", "22")}
_ENERGY = {
    "ENORMALISE": ("normalise_energy", "T"),
    "ESCALE": ("energy_scale", "0.1"),
    "SILFLOOR": ("energy_floor_db", "50"),
}
_PLP = {"LPCORDER": ("order", "12"), "COMPRESSFACT": ("compression", "0.33")}
_BASES = {"FBANK": _SPECTRAL, "MFCC": _SPECTRAL | _CEPSTRAL, "PLP": _SPECTRAL | _CEPSTRAL | _PLP}

# Settings that change the features, with the only value that can be represented, if there is one.
_FIXED: dict[str, object] = {
    "SOURCEKIND": "WAVEFORM",
    "RAWENERGY": True,
    "CEPSCALE": 1,
    "WARPFREQ": 1,
    "ADDDITHER": 0,
    **dict.fromkeys(["SIMPLEDIFFS", "DOUBLEFFT", "V1COMPAT", "USESILDET"], False),
    **dict.fromkeys(["STEREOMODE", "VQTABLE", "MATTRANFN", "SIDEXFORMMASK", "HWAVEFILTER"]),
    **dict.fromkeys(["CMEANDIR", "CMEANMASK", "VARSCALEDIR", "VARSCALEMASK", "VARSCALEFN"]),
}
_HARMLESS = {
    *("SOURCEFORMAT", "TARGETFORMAT", "SAVECOMPRESSED", "SAVEWITHCRC", "BYTEORDER", "HEADERSIZE", "TRACE"),
    *("NATURALREADORDER", "NATURALWRITEORDER", "WARPLCUTOFF", "WARPUCUTOFF", "FORCECXTEXP", "ALLOWXWRDEXP"),
    "RAWMITFORMAT",
}
_GRID = {"TARGETKIND", "TARGETRATE", "SOURCERATE", "WINDOWSIZE", "ACCWINDOW", "THIRDWINDOW"}
_CODING = {*_BASES["PLP"], *_ENERGY, *_FIXED, *_GRID}


def load_front_end(source: Path | str, overrides: Iterable[str] = ()) -> Config:
    """A front end from an HCopy configuration, known by its first setting, or else from YAML."""
    if os.path.isfile(source) and is_htk_config(Path(source)):
        written = read_hcopy_config(source)
        config = load_config(written.tree, "features", overrides)
        config.path, config.lines = written.path, written.lines
        return config
    return load_config(source, "features", overrides)


def read_hcopy_config(path: Path | str) -> Config:
    """The front end that computes what HCopy would. Its one stream is named `mfcc`, `plp` or `fbank`."""
    settings = _Settings(path)
    settings.check_names()
    base, qualifiers = _target_kind(settings)
    name = base.lower()
    config = Config(str(path), {"streams": {name: {"type": name}}})

    def put(keys: tuple[str, ...], value: object, setting: str) -> None:
        (config.tree["streams"][name] if len(keys) > 1 else config.tree)[keys[-1]] = value
        if (line := settings.found.get(setting)) and line.path == settings.path:
            config.lines[keys] = line.line

    if 1 <= (period := settings.number("SOURCERATE", "0")) <= TICKS:
        put(("sample_rate",), _sample_rate(period), "SOURCERATE")
    for key, setting, usual in ("shift_ms", "TARGETRATE", None), ("window_ms", "WINDOWSIZE", "256000"):
        ticks = settings.number(setting, usual)
        if (rate := config.tree.get("sample_rate")) and ticks // period != ticks * rate // TICKS:
            ticks = ticks // period * TICKS / rate  # HTK counts a frame's samples by the period as it is written.
        put((key,), 1000 * ticks / TICKS, setting)
    for setting, (key, default) in (_BASES[base] | (_ENERGY if "E" in qualifiers else {})).items():
        value = settings.value(setting, default)
        if key == "taper":
            if not isinstance(value, bool):
                raise settings.error(setting, f"{setting} is {value}", "Give T or F.")
            value = "hamming" if value else "rectangular"
        if not key.endswith("_hz") or settings.number(setting, default) >= 0:
            put(("streams", name, key), value, setting)
    for key, value in _qualified(settings, qualifiers).items():
        put(("streams", name, key), value, "TARGETKIND")
    return config


def hcopy_config_text(settings: dict[str, Any] | None) -> str | None:
    """The configuration with which HCopy computes a stream of these settings, if there is one."""
    if not settings or settings["type"].upper() not in _BASES or (kind := parameter_kind(settings)) == "USER":
        return None
    names = _BASES[settings["type"].upper()] | (_ENERGY if settings.get("energy") else {})
    free = {"type", "c0", "energy", "deltas", *GRID_SETTINGS, *(key for key, _ in (names | _ENERGY).values())}
    fixed = plain(msgspec.convert({"type": settings["type"]}, AnyStream))
    fixed["normalise"] = "mean" if "_Z" in kind else "none"
    if any(value != fixed.get(key) for key, value in settings.items() if key not in free):
        return None
    if "sample_rate" not in settings or settings["taper"] not in ("hamming", "rectangular"):
        return None
    period = TICKS / settings["sample_rate"]
    # HTK cuts a duration down to whole samples, so a period that is not whole gets a margin.
    shift, window = (math.ceil(period * settings[key]) for key in ("shift_samples", "window_samples"))
    entries = {
        "SOURCEFORMAT": "WAV",
        "SOURCERATE": period,
        "TARGETKIND": kind,
        "TARGETRATE": shift,
        "WINDOWSIZE": window,
    }
    for name, (key, _) in names.items():
        value = settings[key] == "hamming" if key == "taper" else settings[key]
        value = (value or settings["sample_rate"] / 2) if key == "high_hz" else value
        entries[name] = "FT"[value] if isinstance(value, bool) else value
    entries |= dict.fromkeys(["ACCWINDOW", "THIRDWINDOW"], settings["delta_window"])
    return "".join(f"{name} = {value}\n" for name, value in entries.items())


class _Settings:
    """What HTK's coding modules see of a configuration.

    A line for the module beats one for all modules, wherever it stands. Among equals, the last counts.
    """

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        lines = list(read_settings(self.path))
        seen = [line for line in lines if line.module in _readers(line.name)]
        seen.sort(key=lambda line: _readers(line.name).index(line.module))
        self.found = {line.name: line for line in seen}
        self.texts = {name: line.value for name, line in self.found.items()}
        for line in lines:
            if line.name in _CODING and line.module not in _readers(line.name):
                notice = "%s:%d: %s is set for %s, which does not read it. As in HCopy, the line has no effect."
                log.warning(notice, line.path, line.line, line.name, line.module)

    def check_names(self) -> None:
        known = sorted(_CODING | _HARMLESS)
        for name, text in self.texts.items():
            if name in _FIXED and self.value(name) != _FIXED[name]:
                raise self.error(name, f"{name} = {text} cannot be represented", _IMPORT)
            if name not in known:
                guess = suggest(name, known).partition("Choose from")[0]
                log.warning("%s", self.error(name, f"{name} is unknown here, and is ignored", guess))

    def value(self, name: str, default: str | None = None) -> Any:
        if (text := self.texts.get(name, default)) is None:
            raise UserError(f"has no {name}", "Give the configuration with which HCopy codes the audio.", self.path)
        if text in ("T", "TRUE", "F", "FALSE"):
            return text.startswith("T")
        try:
            return int(float(text)) if float(text).is_integer() else float(text)
        except ValueError:
            return text

    def number(self, name: str, default: str | None = None) -> float:
        if isinstance(value := self.value(name, default), bool | str):
            raise self.error(name, f"{name} is {self.texts[name]}", "Give a number.")
        return float(value)

    def error(self, name: str, problem: str, remedy: str) -> UserError:
        line = self.found.get(name)
        return UserError(problem, remedy, line.path, line.line) if line else UserError(problem, remedy, self.path)


def _readers(name: str) -> tuple[str, ...]:
    return _READERS.get(name, ("", "HPARM"))


def _sample_rate(period: float) -> int:
    """A period in units of 100 ns is often rounded: 453, 453.5 and 454 all stand for 22,050 Hz."""
    return next((rate for rate in _USUAL_RATES if abs(TICKS / rate - period) < 1), round(TICKS / period))


_IMPORT = "Leave it out, or run HCopy and bring its files in with `dbnasr import-features`."


def _target_kind(settings: _Settings) -> tuple[str, set[str]]:
    kind = str(settings.value("TARGETKIND"))
    base, *letters = kind.split("_")
    if base not in _BASES:
        remedy = "Use MFCC, PLP or FBANK, or run HCopy and bring its files in with `dbnasr import-features`."
        raise settings.error("TARGETKIND", f"TARGETKIND {base} cannot be represented", remedy)
    qualifiers = set(letters)
    if refused := qualifiers - set("DATZCK" if base == "FBANK" else "DATZCKE0N"):
        raise settings.error("TARGETKIND", f"_{min(refused)} of {kind} cannot be represented", _IMPORT)
    for letter, needed in (("A", "D"), ("T", "A"), ("N", "D"), ("N", "E0")):
        if letter in qualifiers and qualifiers.isdisjoint(needed):
            raise settings.error("TARGETKIND", f"_{letter} of {kind} needs _{needed[0]}", "Add it.")
    return base, qualifiers


def _qualified(settings: _Settings, qualifiers: set[str]) -> dict[str, object]:
    """The stream's keys that the qualifiers of TARGETKIND stand for."""
    for letter, window in (("A", "ACCWINDOW"), ("T", "THIRDWINDOW")):
        if letter in qualifiers and settings.number(window, "2") != settings.number("DELTAWINDOW", "2"):
            place = window if window in settings.found else "DELTAWINDOW"
            raise settings.error(place, f"{window} differs from DELTAWINDOW", "Make them equal.")
    keys: dict[str, object] = {key: True for letter, key in (("0", "c0"), ("E", "energy")) if letter in qualifiers}
    if "N" in qualifiers:
        keys["energy" if "E" in qualifiers else "c0"] = "deltas"
    return keys | {"deltas": len(qualifiers & set("DAT")), "normalise": "mean" if "Z" in qualifiers else "none"}
