"""Compiles the numeric kernels, and keeps the machine code between runs."""

import functools
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, _CacheLocator
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_LAYER = Path(__file__).parent
_ROOT = _LAYER.parents[1]
# Parsing the modules would slow every start. A test holds this to what a parser finds.
_IMPORT = re.compile(r"^ *(?:from|import) (lanestitch[\w.]*)(?: import (\((?:#.*\n|[^)#])*\)|.*))?", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` on first use. No fast-math: results must not vary with the processor."""
    dispatcher = numba.njit(function, error_model="numpy")
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """A function that only kernels call and that allocates nothing, so its arrays need no reference counts."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, error_model="numpy", **options))


@functools.cache
def _cache_folder() -> Path:
    """Beside the code, where an image build leaves it for a read-only container; else in the user's cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen) / "lanestitch"
    beside = _LAYER / "__pycache__"
    if os.access(_LAYER, os.W_OK) or any(beside.glob("*.nbi")):
        return beside
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "lanestitch"  # noqa: PTH111


@functools.cache
def _fingerprint(module: Path) -> str:
    """Hash a module with all of ours that it imports: their kernels and constants are compiled into its own."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in _sources(module))).hexdigest()


def _sources(module: Path) -> list[Path]:
    found = [module]
    for path in found:
        found += [imported for imported in _imported(path) if imported not in found]
    return found


@functools.cache
def _imported(module: Path) -> list[Path]:
    """An imported name is a module, or else comes from the module or package that it is imported from."""
    files = [
        _file_of(f"{origin}.{name}") or _file_of(origin)
        for origin, names in _IMPORT.findall(module.read_text(encoding="utf-8"))
        for name in re.findall(r"\w+", names) or ["__init__"]
    ]
    return sorted({file for file in files if file})


@functools.cache
def _file_of(module: str) -> Path | None:
    path = _ROOT.joinpath(*module.split("."))
    return next(filter(Path.is_file, (path / "__init__.py", path.with_suffix(".py"))), None)


class _Locator(_CacheLocator):  # type: ignore[misc]
    """numba's own locators refuse a read-only folder, and miss a change to a kernel in another file."""

    def __init__(self, function: Callable[..., Any], path: str) -> None:
        self._py_file = path
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> "_Locator":
        return cls(function, path)

    def get_cache_path(self) -> str:
        return str(_cache_folder())

    def get_source_stamp(self) -> str:
        return _fingerprint(Path(self._py_file))

    def get_disambiguator(self) -> str:
        """Two releases that share a cache folder then leave each other's files alone."""
        return f"{self._line}-{self.get_source_stamp()[:12]}"


class _Storage(CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own first imports all that it would need to compile, which doubles the time to start."""
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # Unpickling an empty or torn file can raise anything.
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            try:
                super().save_overload(signature, compiled)
            except Exception:  # numba reads the index before it adds to it, and that may be the torn file.
                self.flush()
                super().save_overload(signature, compiled)
        except OSError:
            return  # A read-only file system costs a compilation at the next start, nothing more.
