"""Running a pretrained speech encoder with transformers and torch, which are imported only when one is loaded."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np

from dbnasr.features.extractors.framing import chunks
from dbnasr.features.extractors.weights import PREPROCESSOR, Weights
from dbnasr.support.errors import UserError, require, some

CHUNK_SECONDS = 30.0  # the most that a network hears at once: Whisper's fixed length
OVERLAP_SHARE = 1 / 6  # of a chunk. Each of two neighbours supplies the half of their overlap that is nearer to it.

Precision = Literal["float32", "bfloat16"]

_loading = threading.Lock()


class Encoder:
    """A network up to the layer `top`. Its frame j is centred on sample `j * stride + field / 2`, at `rate`."""

    def __init__(self, weights: Weights, top: int, precision: Precision) -> None:
        self._torch = require("torch", "neural")
        network, self._preprocess = _load(weights)
        self._top = top
        self._is_whole = top == weights.depth
        self.rate: int = self._preprocess.sampling_rate
        if weights.family == "whisper":
            self._network = network.encoder
            self.stride = 2 * self._preprocess.hop_length
            self.field = 0
            self._chunk_samples = self._preprocess.n_samples
        else:
            self._network = network
            self._network.adapter = None  # It comes after the last layer.
            self.stride, self.field = _stride_and_field(network.config)
            self._chunk_samples = round(CHUNK_SECONDS * self.rate)
        if not self._is_whole:
            self._drop_upper_layers(network, weights.family)
        self._fix_normalised_weights()

        self._device = _best_device(self._torch)
        self._network.to(self._device).eval()
        self._is_mixed = precision == "bfloat16"
        if self._is_mixed:
            self._mix_precision()
        elif self._device == "cpu" and self._torch.backends.cpu.get_cpu_capability() == "AVX512":
            self._use_onednn()
        # Threads take turns on a GPU, whose memory they share, and in a conformer, which caches its positions.
        in_turn = self._device != "cpu" or weights.family == "wav2vec2-conformer"
        self._turn = threading.Lock() if in_turn else nullcontext()

    def __call__(self, samples: np.ndarray, layers: Sequence[int]) -> dict[int, np.ndarray]:
        """By layer: float32 [frames, columns], from samples whose full scale is 1."""
        samples = np.pad(samples, (0, max(0, self.field - len(samples))))
        frames = self._count(len(samples))
        chunk_frames = self._count(self._chunk_samples)
        parts: dict[int, list[np.ndarray]] = {layer: [] for layer in layers}
        for start, kept in chunks(frames, chunk_frames, round(OVERLAP_SHARE * chunk_frames)):
            chunk = samples[start * self.stride :][: self._chunk_samples]
            for layer, states in zip(layers, self._states(chunk, layers), strict=True):
                parts[layer].append(states[kept.start - start : kept.stop - start])
        return {layer: np.concatenate(parts[layer]) for layer in layers}

    def positions(self, times: np.ndarray) -> np.ndarray:
        """Where some instants, in seconds, fall among the frames."""
        return (times * self.rate - self.field / 2) / self.stride

    def _drop_upper_layers(self, network: Any, family: str) -> None:
        del network.encoder.layers[self._top :]
        if family in ("whisper", "wav2vec2-conformer") or getattr(network.config, "do_stable_layer_norm", False):
            network.encoder.layer_norm = self._torch.nn.Identity()  # In these networks it belongs to the last layer.

    def _fix_normalised_weights(self) -> None:
        """Apply weight normalisation once, which would be computed again in each call."""
        parametrize = self._torch.nn.utils.parametrize
        for module in list(self._network.modules()):
            if parametrize.is_parametrized(module, "weight"):
                parametrize.remove_parametrizations(module, "weight")

    def _mix_precision(self) -> None:
        """Cast the weights of the matrix products once, which autocast would do in each call."""
        torch = self._torch
        for module in self._network.modules():
            if isinstance(module, torch.nn.Conv1d) and module.in_channels == 1:  # Samples need more than eight bits.
                module.forward = torch.autocast(self._device, enabled=False)(module.forward)
            elif isinstance(module, torch.nn.Linear | torch.nn.Conv1d):
                module.to(torch.bfloat16)

    def _use_onednn(self) -> None:
        """torch gives float32 products to MKL, which is much slower than oneDNN on AMD's processors."""
        torch = self._torch

        def product(module: Any, inputs: Any) -> Any:
            return torch.nn.functional.linear(inputs.to_mkldnn(), module.weight, module.bias).to_dense()

        for module in self._network.modules():
            if isinstance(module, torch.nn.Linear) and torch.backends.mkldnn.is_available():
                module.forward = partial(product, module)

    def _count(self, samples: int) -> int:
        """The number of frames in so many samples."""
        return (samples - max(self.field, 1)) // self.stride + 1

    def _states(self, samples: np.ndarray, layers: Sequence[int]) -> list[np.ndarray]:
        """For each layer, its [frames, columns] on one chunk."""
        torch = self._torch
        mixed = torch.autocast(self._device, torch.bfloat16) if self._is_mixed else nullcontext()
        with self._turn, _one_thread(torch), torch.inference_mode():
            inputs = self._preprocess(samples, sampling_rate=self.rate, return_tensors="pt")
            values = inputs[self._network.main_input_name].to(self._device)
            with mixed:  # Whisper's spectrogram, above, needs float32.
                output = self._network(values, output_hidden_states=True)
            states = dict(enumerate(output.hidden_states or ()))
            if not self._is_whole:
                states[self._top] = output.last_hidden_state
            return [states[layer][0].float().cpu().numpy() for layer in layers]


def _stride_and_field(config: Any) -> tuple[int, int]:
    """The stride and the receptive field, in samples, of the convolutions in front of the layers."""
    total_stride = 1
    field = 1
    for kernel, stride in zip(config.conv_kernel, config.conv_stride, strict=True):
        field += (kernel - 1) * total_stride
        total_stride *= stride
    return total_stride, field


def _best_device(torch: Any) -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


def load_encoder(weights: Weights, top: int, precision: Precision) -> Encoder:
    """One copy serves all the threads of a process."""
    with _loading:
        return _cached_encoder(weights, top, precision)


_cached_encoder = lru_cache(4)(Encoder)


def _load(weights: Weights) -> tuple[Any, Any]:
    """The network, and what turns samples into its input."""
    torch = require("torch", "neural")
    transformers = require("transformers", "neural")
    is_whisper = weights.family == "whisper"
    # Named classes, and not those that the files ask for, so no code from the files can run.
    preprocessor = transformers.WhisperFeatureExtractor if is_whisper else transformers.Wav2Vec2FeatureExtractor
    with _quiet(transformers.logging):
        try:
            preprocess = preprocessor.from_pretrained(weights.folder, local_files_only=True)
        except (OSError, ValueError, TypeError):
            remedy = "Save the network's feature extractor there too, with its save_pretrained."
            raise UserError(f"has no usable {PREPROCESSOR}", remedy, weights.folder) from None
        try:
            network, report = transformers.AutoModel.from_pretrained(
                weights.folder,
                local_files_only=True,
                use_safetensors=True,
                trust_remote_code=False,
                dtype=torch.float32,
                output_loading_info=True,
            )
        except Exception as error:  # Each library on the way has errors of its own.
            first_line = str(error).strip().partition("\n")[0]
            problem = f"cannot be loaded ({first_line[:200]})"
            raise UserError(problem, "Download or save the network again.", weights.folder) from None
    # transformers fills what is missing with random numbers. Only training and Whisper's decoder use these two.
    missing = sorted(key for key in report["missing_keys"] if not key.startswith(("masked_spec", "decoder.")))
    if missing:
        raise UserError(f"lacks the weights {some(missing, 3)}", "Download or save the network again.", weights.folder)
    return network, preprocess


@contextmanager
def _quiet(logging: Any) -> Iterator[None]:
    """Without transformers' progress bar, and its report of the output layers that go unused."""
    level = logging.get_verbosity()
    bars = logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if bars:
            logging.enable_progress_bar()


@contextmanager
def _one_thread(torch: Any) -> Iterator[None]:
    """Work is shared out by utterance, so that the values do not depend on `--jobs`."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
