"""Where networks run, and in which precision."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from dbnasr.support.errors import require

CACHED_SHAPES = 128  # of operations on the CPU; the default of 1,024 would take 2 GB


def torch() -> Any:
    """The module; or a message with the line that installs it."""
    # oneDNN keeps code and buffers for each shape that it has met, and every batch of utterances has another length.
    for variable in "ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY":
        os.environ.setdefault(variable, str(CACHED_SHAPES))
    return require("torch", "neural")


@cache
def device() -> str:
    return "cuda" if torch().cuda.is_available() else "cpu"


@cache
def training_type() -> Any:
    """bfloat16 where the processor multiplies it natively, which is several times as fast; otherwise float32."""
    if device() == "cuda":
        is_native = torch().cuda.is_bf16_supported(including_emulation=False)
    else:
        capabilities = torch().cpu.get_capabilities()
        is_native = capabilities.get("avx512_bf16") or capabilities.get("amx_bf16")
    return torch().bfloat16 if is_native else torch().float32


_gpu_turn = threading.Lock()


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let torch use so many threads for the calling one. Callers take turns on a GPU, whose memory they share."""
    before = torch().get_num_threads()
    torch().set_num_threads(count)
    try:
        if device() == "cpu":
            yield
        else:
            with _gpu_turn:
                yield
    finally:
        torch().set_num_threads(before)
