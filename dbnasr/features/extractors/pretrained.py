"""The hidden states of a pretrained network, such as wav2vec 2.0 or Whisper's encoder, as a stream."""

from typing import Annotated, ClassVar, Self

import msgspec
import numpy as np
from msgspec import Meta

from dbnasr.audio.files import FULL_SCALE, Audio, resample
from dbnasr.features.extractors.encoder import Precision, load_encoder
from dbnasr.features.extractors.framing import Signal, interpolate
from dbnasr.features.extractors.stream import SettingError, Stream
from dbnasr.features.extractors.weights import Weights, find_weights
from dbnasr.support.errors import UserError

Layer = Annotated[int, Meta(ge=0, le=1000)]


class Pretrained(Stream, frozen=True, kw_only=True, tag="pretrained"):
    """One layer's output, or the mean of several, numbered as transformers' `hidden_states`."""

    model: Annotated[str, Meta(min_length=1)]  # a Hugging Face name, or a folder
    layer: Layer | Annotated[tuple[Layer, ...], Meta(min_length=1)]
    precision: Precision = "float32"  # of the network's matrix products
    revision: str | None = None  # a branch, tag or commit on the hub
    fingerprint: str | None = None  # of the network's files; any others are refused

    compact: ClassVar[bool] = True
    costly: ClassVar[bool] = True

    @property
    def layers(self) -> tuple[int, ...]:
        return (self.layer,) if isinstance(self.layer, int) else self.layer

    @property
    def _network(self) -> tuple[str, str | None, Precision]:
        return self.model, self.revision, self.precision

    def pinned(self) -> Self:
        try:
            weights = self._weights()
        except UserError as error:
            raise SettingError("model", f"{error.path or ''} {error.problem}".lstrip(), error.remedy) from None
        highest = max(self.layers)
        if highest > weights.depth:
            remedy = f"Choose from 0, the input to the first, to {weights.depth}."
            raise SettingError("layer", f"there is no layer {highest}: the network has {weights.depth}", remedy)
        model = self.model if weights.revision else str(weights.folder)
        return msgspec.structs.replace(self, model=model, revision=weights.revision, fingerprint=weights.fingerprint)

    def compute(self, signal: Signal) -> np.ndarray:
        states, positions = signal.once(self._network, lambda: self._run(signal))
        return interpolate(np.mean([states[layer] for layer in self.layers], axis=0), positions)

    def _run(self, signal: Signal) -> tuple[dict[int, np.ndarray], np.ndarray]:
        """One pass for all the streams of this network: their layers, and the grid's place among those frames."""
        peers = [peer for peer in signal.streams if isinstance(peer, Pretrained) and peer._network == self._network]
        layers = sorted({layer for stream in (self, *peers) for layer in stream.layers})
        encoder = load_encoder(self._weights(), layers[-1], self.precision)
        samples = resample(Audio(signal.samples, signal.grid.sample_rate), encoder.rate).samples
        states = encoder(samples / np.float32(FULL_SCALE), layers)
        return states, encoder.positions(signal.times)

    def _weights(self) -> Weights:
        weights = find_weights(self.model, self.revision)
        if self.fingerprint not in (None, weights.fingerprint):
            problem = f"the weights of '{self.model}' are not those that made the features"
            remedy = "Put the earlier weights back, or make the features with the new ones and train again."
            raise UserError(f"{problem}: their fingerprint is {weights.fingerprint}, not {self.fingerprint}", remedy)
        return weights
