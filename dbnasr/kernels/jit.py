"""How every kernel is compiled: once, cached on disk, and free of the GIL."""

import contextlib
import functools
import hashlib
import inspect
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, runtime

from dbnasr.support.errors import UserError

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger(__name__)

# Sums may be reordered and fused, so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
# A function that only kernels call needs no wrapper for Python, and no reference counts, as it makes no arrays.
_INNER: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}

_IMPORT = re.compile(rb"^\s*(?:from|import) [^(\n]*(?:\([^)]*\))?", re.MULTILINE)

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise UserError("NUMBA_DISABLE_JIT is set, but the kernels use vector types that Python cannot run", "Unset it.")


@functools.cache
def _source(path: Path) -> bytes:
    """A module's text as it was when first asked for, which is while Python imports it."""
    return path.read_bytes()


@functools.cache
def _fingerprint(path: Path) -> str:
    """A digest of a module and of every module of this folder that it imports, directly or through others."""
    modules = {module.stem.encode(): module for module in Path(__file__).parent.glob("*.py")}
    used = [path]
    for module in used:  # The list grows as it is read.
        import_statements = b" ".join(_IMPORT.findall(_source(module)))
        for name in re.findall(rb"\w+", import_statements):
            if name in modules and modules[name] not in used:
                used.append(modules[name])
    return hashlib.sha256(b"\0".join(map(_source, used))).hexdigest()[:20]


class _KernelCache(caching.FunctionCache):
    """A kernel's machine code, filed under the content of its sources.

    numba's own cache watches only the kernel's file, though the parts that it imports are compiled into it.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folder = Path(self.cache_path)
        if folder.parent == Path(numba.config.CACHE_DIR):  # type: ignore[attr-defined]
            folder = folder.parent  # The subfolder is named after the source's path, so copies would share nothing.
        fingerprint = _fingerprint(Path(inspect.getfile(function)))
        name = f"{self._impl.filename_base}.{fingerprint}"
        self._cache_file = caching.IndexDataCacheFile(str(folder), name, fingerprint)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load without waking the compiler, whose imports would be half of a command's start-up."""
        try:
            runtime.rtsys.initialize(context)
            return self._load_overload(signature, context)
        except (AttributeError, TypeError):  # These are numba's private parts, and a later numba may differ.
            return super().load_overload(signature, context)


def kernel(function: F) -> F:
    """Compile a function of arrays. Where the package's folder is read-only, numba caches in the user's."""
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled._cache = _KernelCache(function)
    except (RuntimeError, OSError):  # No folder at all can be written, or the source is not a file.
        _warn_once("Kernels cannot be cached: set NUMBA_CACHE_DIR to a writable folder")
    except (AttributeError, TypeError):
        _warn_once(f"Kernels cannot be cached with numba {numba.__version__}: install an earlier one")
    return cast(F, compiled)


@functools.cache
def _warn_once(message: str) -> None:
    log.warning(message)


def part(function: F) -> F:
    """Compile a part of a kernel. It makes no arrays, and Python cannot call it."""
    return _inner(function)


def inline(function: F) -> F:
    """Compile a small part into each kernel that calls it."""
    return _inner(function, forceinline=True)


def _inner(function: F, **options: Any) -> F:
    with contextlib.suppress(OSError):  # Read now, so that a later edit is not taken for the code that was imported.
        _source(Path(inspect.getfile(function)))
    return cast(F, numba.njit(**options, **_INNER)(function))


def intrinsic(function: Callable[..., Any]) -> Any:
    """Let kernels call a function that is written in LLVM's terms. It takes a typing context before the arguments."""
    return numba.extending.intrinsic(function)


@intrinsic
def short_loops(_: Any) -> Any:
    """Say that the calling function's inner loops run a few times, and are neither to be unrolled nor vectorised."""

    def build(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noimplicitfloat")  # Or AVX-512 masks them, at half the speed.
        if "alwaysinline" not in builder.function.attributes:
            builder.function.attributes.add("noinline")  # Inlined, it would be optimised as its caller is.
        return context.get_dummy_value()

    return numba.void(), build


class _CompilationNotice(event.Listener):
    """Tells the user, once, why the command pauses."""

    given = False

    def on_start(self, _: event.Event) -> None:
        if not self.given:
            self.given = True
            log.info("Compiling kernels, once; later runs load them from the cache")

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
