"""Fixed linear filters, applied through one FFT of the whole signal."""

from collections.abc import Callable

import numpy as np

Response = Callable[[np.ndarray], np.ndarray]  # the gain in amplitude at each frequency in Hz

_EDGE = 50.0  # Hz over which a band's gain falls from 1 to 0
_RINGING = 0.05  # seconds of padding, so that the end of a signal does not ring into its start


def band(low: float, high: float) -> Response:
    """Pass `low` to `high` Hz, with raised-cosine edges centred on the two."""

    def response(hertz: np.ndarray) -> np.ndarray:
        above_low = hertz - low if low else np.inf
        hertz_inside = np.minimum(above_low, high - hertz)
        return 0.5 + 0.5 * np.sin(np.pi * np.clip(hertz_inside / _EDGE, -0.5, 0.5))

    return response


def pink(hertz: np.ndarray) -> np.ndarray:
    """Equal power in each octave from 20 Hz up. What lies below is not heard, and would count in an SNR."""
    return (hertz >= 20) / np.sqrt(np.maximum(hertz, 20) / 1000)


def handset(hertz: np.ndarray) -> np.ndarray:
    """The telephone band, rising by 3 dB an octave."""
    return CHANNELS["telephone"](hertz) * np.sqrt(hertz / 1000)


CHANNELS: dict[str, Response] = {"telephone": band(300, 3400), "handset": handset}


def filtered(samples: np.ndarray, rate: int, response: Response) -> np.ndarray:
    """The signal through a filter without delay."""
    size = _fft_size(len(samples) + int(_RINGING * rate))
    spectrum = np.fft.rfft(samples, size) * response(np.fft.rfftfreq(size, 1 / rate))
    return np.fft.irfft(spectrum, size)[: len(samples)]


def convolved(samples: np.ndarray, impulse: np.ndarray) -> np.ndarray:
    """The signal through an impulse response, less the delay of the response's peak, so that times still hold."""
    size = _fft_size(len(samples) + len(impulse))
    delay = int(np.abs(impulse).argmax())
    spectrum = np.fft.rfft(samples, size) * np.fft.rfft(impulse, size)
    return np.fft.irfft(spectrum, size)[delay : delay + len(samples)]


def _fft_size(min_size: int) -> int:
    """The next size that is 4, 5 or 6 times a power of two."""
    unit = 1 << max(min_size.bit_length() - 3, 0)
    return next(unit * factor for factor in (4, 5, 6, 8) if unit * factor >= min_size)
