"""Compiles the numeric kernels, and keeps the machine code between runs."""

import functools
import gc
import hashlib
import logging
import os
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm  # type: ignore[import-untyped]
import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, _CacheLocator
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_LAYER = Path(__file__).parent
_ROOT = _LAYER.parents[1]
# Parsing the modules would slow every start. A test holds this to what a parser finds.
_IMPORT = re.compile(r"^ *(?:from|import) (lanestitch[\w.]*)(?: import (\((?:#.*\n|[^)#])*\)|.*))?", re.MULTILINE)
_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_tally = Counter[str]()

log = logging.getLogger(__name__)


def kernel(function: Function) -> Function:
    """Compile `function` on first use. No fast-math: results must not vary with the processor."""
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function))


def inner(function: Function) -> Function:
    """A function that only kernels call and that allocates nothing, so its arrays need no reference counts."""
    return function if numba.config.DISABLE_JIT else cast(Function, _Part(function, _nrt=False))


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """What Python calls. To another kernel it is a part, and needs no machine code of its own."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._part = _Part(function)
        super().__init__(function, targetoptions=dict(_OPTIONS))
        self._cache = _Cache(function)

    @property
    def _numba_type_(self) -> Any:
        return self._part._numba_type_

    def compile(self, signature: Any) -> Any:
        """The compiler makes millions of objects, and the collector would walk them again and again."""
        usual = gc.get_threshold()
        gc.set_threshold(500_000)
        try:
            return super().compile(signature)
        finally:
            gc.set_threshold(*usual)


class _Part(CPUDispatcher):  # type: ignore[misc]
    """Compiled only as far as LLVM's language. Each kernel that calls it optimises it, and makes its machine code."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        options["no_cpython_wrapper"] = True
        super().__init__(function, targetoptions=_OPTIONS | options, pipeline_class=_PartCompiler)

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"only a kernel can call {self.__name__}")

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """numba would compile it again for each constant that it is given."""
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)

    def add_overload(self, compiled: Any) -> None:
        key = object()  # In place of the address by which numba finds a callee.
        self.targetctx.insert_user_function(key, compiled.fndesc, [compiled.library])
        self.overloads[compiled.signature.args] = compiled._replace(entry_point=key)


class _PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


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


@functools.cache
def _announce() -> None:
    folder = _cache_folder()
    if os.access(next(filter(Path.exists, (folder, *folder.absolute().parents))), os.W_OK):
        log.warning("compiling for this machine, which takes up to a minute; later runs start at once")
    else:
        log.warning("compiling, which takes up to a minute at every start: set NUMBA_CACHE_DIR to a writable folder")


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

    def reduce(self, compiled: Any) -> Any:
        """Keep the machine code alone. The rest serves to link it into another kernel, and is slow to load."""
        (name, kind, (machine_code, _)), *description, _ = super().reduce(compiled)
        symbols = llvm.parse_assembly(f'@"{compiled.fndesc.llvm_cpython_wrapper_name}" = global i8 0')
        return (name, kind, (machine_code, symbols.as_bitcode())), *description, ()


class _Cache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own first imports all that it would need to compile, which doubles the time to start."""
        rtsys.initialize(context)
        try:
            compiled = self._load_overload(signature, context)
        except Exception:  # Unpickling an empty or torn file can raise anything.
            compiled = None
        _tally["missing" if compiled is None else "kept"] += 1
        if _tally["missing"] > _tally["kept"]:  # A few that only rare traffic needs are not worth a word.
            _announce()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            try:
                super().save_overload(signature, compiled)
            except Exception:  # numba reads the index before it adds to it, and that may be the torn file.
                self.flush()
                super().save_overload(signature, compiled)
        except OSError:
            return  # A read-only file system costs a compilation at the next start, nothing more.
