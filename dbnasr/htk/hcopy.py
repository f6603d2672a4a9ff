"""A front end from an HCopy configuration."""

import logging
import math
import os
from collections.abc import Iterable, Iterator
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
_IMPORT = "Leave it out, or run HCopy and bring its files in with `dbnasr import-features`."


def load_front_end(source: Path | str, overrides: Iterable[str] = ()) -> Config:
    """A front end from an HCopy configuration, known by its first setting, or else from YAML."""
    if os.path.isfile(source) and is_htk_config(Path(source)):
        written = read_hcopy_config(source)
        config = load_config(written.tree, "features", overrides)
        config.path = written.path
        config.lines = written.lines
        return config
    return load_config(source, "features", overrides)


def read_hcopy_config(path: Path | str) -> Config:
    """The front end that computes what HCopy would. Its one stream is named `mfcc`, `plp` or `fbank`."""
    settings = _CodingSettings(path)
    settings.check_names()
    base, qualifiers = _target_kind(settings)
    name = base.lower()
    stream: dict[str, object] = {"type": name}
    config = Config(str(path), {"streams": {name: stream}})

    def keep_line(keys: tuple[str, ...], setting_name: str) -> None:
        """Let a message about these keys point to the setting that they came from."""
        setting = settings.by_name.get(setting_name)
        if setting and setting.path == settings.path:
            config.lines[keys] = setting.line

    for key, value, setting_name in _framing_keys(settings):
        config.tree[key] = value
        keep_line((key,), setting_name)
    for key, value, setting_name in _stream_keys(settings, base, qualifiers):
        stream[key] = value
        keep_line(("streams", name, key), setting_name)
    return config


def _framing_keys(settings: "_CodingSettings") -> Iterator[tuple[str, object, str]]:
    """The front end's own keys, each with its value and the setting that gave it."""
    period = settings.number("SOURCERATE", "0")
    rate = _sample_rate(period) if 1 <= period <= TICKS else None
    if rate:
        yield "sample_rate", rate, "SOURCERATE"
    for key, setting_name, default in ("shift_ms", "TARGETRATE", None), ("window_ms", "WINDOWSIZE", "256000"):
        ticks = settings.number(setting_name, default)
        if rate:
            samples = ticks // period  # HTK counts a frame's samples by the period as it is written.
            if samples != ticks * rate // TICKS:
                ticks = samples * TICKS / rate
        yield key, 1000 * ticks / TICKS, setting_name


def _stream_keys(settings: "_CodingSettings", base: str, qualifiers: set[str]) -> Iterator[tuple[str, object, str]]:
    """The stream's keys, each with its value and the setting that gave it."""
    for setting_name, (key, default) in _settings_of(base, "E" in qualifiers).items():
        value = settings.value(setting_name, default)
        if key == "taper":
            if not isinstance(value, bool):
                raise settings.error(setting_name, f"{setting_name} is {value}", "Give T or F.")
            value = "hamming" if value else "rectangular"
        is_unlimited = key.endswith("_hz") and not settings.number(setting_name, default) >= 0
        if not is_unlimited:
            yield key, value, setting_name
    for key, value in _qualified(settings, qualifiers).items():
        yield key, value, "TARGETKIND"


def _settings_of(base: str, has_energy: bool) -> dict[str, tuple[str, str]]:
    return _BASES[base] | _ENERGY if has_energy else _BASES[base]


def hcopy_config_text(settings: dict[str, Any] | None) -> str | None:
    """The configuration with which HCopy computes a stream of these settings, if there is one."""
    if not settings or not _hcopy_computes(settings):
        return None
    period = TICKS / settings["sample_rate"]
    entries = {
        "SOURCEFORMAT": "WAV",
        "SOURCERATE": period,
        "TARGETKIND": parameter_kind(settings),
        # HTK cuts a duration down to whole samples, so a period that is not whole gets a margin.
        "TARGETRATE": math.ceil(period * settings["shift_samples"]),
        "WINDOWSIZE": math.ceil(period * settings["window_samples"]),
    }
    for name, (key, _) in _settings_of(settings["type"].upper(), bool(settings.get("energy"))).items():
        entries[name] = _htk_value(settings, key)
    entries["ACCWINDOW"] = settings["delta_window"]
    entries["THIRDWINDOW"] = settings["delta_window"]
    return "".join(f"{name} = {value}\n" for name, value in entries.items())


def _hcopy_computes(settings: dict[str, Any]) -> bool:
    """Whether each of a stream's keys either has a setting in HTK or has the value that HTK uses."""
    base = settings["type"].upper()
    if base not in _BASES:
        return False
    kind = parameter_kind(settings)
    if kind == "USER":
        return False
    settable = {"type", "c0", "energy", "deltas", *GRID_SETTINGS}
    settable.update(key for key, _ in _settings_of(base, has_energy=True).values())
    fixed = plain(msgspec.convert({"type": settings["type"]}, AnyStream))
    fixed["normalise"] = "mean" if "_Z" in kind else "none"
    if any(value != fixed.get(key) for key, value in settings.items() if key not in settable):
        return False
    return "sample_rate" in settings and settings["taper"] in ("hamming", "rectangular")


def _htk_value(settings: dict[str, Any], key: str) -> object:
    value = settings[key]
    if key == "taper":
        value = value == "hamming"
    if key == "high_hz" and not value:
        value = settings["sample_rate"] / 2
    if isinstance(value, bool):
        return "T" if value else "F"
    return value


class _CodingSettings:
    """What HTK's coding modules see of a configuration.

    A line for the module beats one for all modules, wherever it stands. Among equals, the last counts.
    """

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        effective = []
        for setting in list(read_settings(self.path)):
            if setting.module in _readers(setting.name):
                effective.append(setting)
            elif setting.name in _CODING:
                notice = "%s:%d: %s is set for %s, which does not read it. As in HCopy, the line has no effect."
                log.warning(notice, setting.path, setting.line, setting.name, setting.module)
        effective.sort(key=lambda setting: _readers(setting.name).index(setting.module))
        self.by_name = {setting.name: setting for setting in effective}

    def check_names(self) -> None:
        """Refuse the settings that cannot be represented, and warn of unknown ones."""
        known = sorted(_CODING | _HARMLESS)
        for name, setting in self.by_name.items():
            if name in _FIXED and self.value(name) != _FIXED[name]:
                raise self.error(name, f"{name} = {setting.value} cannot be represented", _IMPORT)
            if name not in known:
                guess, _, _ = suggest(name, known).partition("Choose from")
                log.warning("%s", self.error(name, f"{name} is unknown here, and is ignored", guess))

    def value(self, name: str, default: str | None = None) -> Any:
        """A setting as a boolean, a number or text. Without a default, it is required."""
        text = self.by_name[name].value if name in self.by_name else default
        if text is None:
            raise UserError(f"has no {name}", "Give the configuration with which HCopy codes the audio.", self.path)
        if text in ("T", "TRUE", "F", "FALSE"):
            return text.startswith("T")
        try:
            number = float(text)
        except ValueError:
            return text
        return int(number) if number.is_integer() else number

    def number(self, name: str, default: str | None = None) -> float:
        value = self.value(name, default)
        if isinstance(value, bool | str):
            raise self.error(name, f"{name} is {self.by_name[name].value}", "Give a number.")
        return float(value)

    def error(self, name: str, problem: str, remedy: str) -> UserError:
        """An error at the setting's line, if it has one."""
        setting = self.by_name.get(name)
        if setting is None:
            return UserError(problem, remedy, self.path)
        return UserError(problem, remedy, setting.path, setting.line)


def _readers(name: str) -> tuple[str, ...]:
    return _READERS.get(name, ("", "HPARM"))


def _sample_rate(period: float) -> int:
    """A period in units of 100 ns is often rounded: 453, 453.5 and 454 all stand for 22,050 Hz."""
    return next((rate for rate in _USUAL_RATES if abs(TICKS / rate - period) < 1), round(TICKS / period))


def _target_kind(settings: _CodingSettings) -> tuple[str, set[str]]:
    """The base of TARGETKIND, and its qualifiers' letters."""
    kind = str(settings.value("TARGETKIND"))
    base, *letters = kind.split("_")
    if base not in _BASES:
        remedy = "Use MFCC, PLP or FBANK, or run HCopy and bring its files in with `dbnasr import-features`."
        raise settings.error("TARGETKIND", f"TARGETKIND {base} cannot be represented", remedy)
    qualifiers = set(letters)
    allowed = "DATZCK" if base == "FBANK" else "DATZCKE0N"
    refused = qualifiers - set(allowed)
    if refused:
        raise settings.error("TARGETKIND", f"_{min(refused)} of {kind} cannot be represented", _IMPORT)
    for letter, needed in (("A", "D"), ("T", "A"), ("N", "D"), ("N", "E0")):
        if letter in qualifiers and qualifiers.isdisjoint(needed):
            raise settings.error("TARGETKIND", f"_{letter} of {kind} needs _{needed[0]}", "Add it.")
    return base, qualifiers


def _qualified(settings: _CodingSettings, qualifiers: set[str]) -> dict[str, object]:
    """The stream's keys that the qualifiers of TARGETKIND stand for."""
    for letter, window in (("A", "ACCWINDOW"), ("T", "THIRDWINDOW")):
        if letter in qualifiers and settings.number(window, "2") != settings.number("DELTAWINDOW", "2"):
            place = window if window in settings.by_name else "DELTAWINDOW"
            raise settings.error(place, f"{window} differs from DELTAWINDOW", "Make them equal.")
    keys: dict[str, object] = {}
    if "0" in qualifiers:
        keys["c0"] = True
    if "E" in qualifiers:
        keys["energy"] = True
    if "N" in qualifiers:  # The absolute energy is dropped, and its derivatives stay.
        keys["energy" if "E" in qualifiers else "c0"] = "deltas"
    keys["deltas"] = len(qualifiers & set("DAT"))
    keys["normalise"] = "mean" if "Z" in qualifiers else "none"
    return keys
