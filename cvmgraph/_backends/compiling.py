"""How Numba's kernels are compiled: without the GIL, and cached on disk where that is possible.

Numba's cache watches only a kernel's own file, lets processes race for the files of different
signatures, and runs whatever it finds. So each signature is compiled under a name that says what it
was made from, and its files are used only if they match a seal.
"""

import functools
import types
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload

from cvmgraph._backends.sources import announce_compiling, digest, source_digest
from cvmgraph._support.errors import InvalidValueError

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def can_compile() -> bool:
    """Projects turn Numba off to measure coverage, and the kernels cannot run as Python."""
    return not numba.config.DISABLE_JIT


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Python and other kernels call it, with no keywords."""
    if not can_compile():
        return cast(Function, _refuse)
    versions: dict[Hashable, Any] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        kinds = _kind(arguments)
        if kinds not in versions:
            versions[kinds] = _compiled(function, tuple(map(numba.typeof, arguments)))
        return versions[kinds](*arguments)

    overload(call, jit_options={"error_model": "numpy"}, strict=False)(lambda *_: function)
    return cast(Function, call)


def _prefetch(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        values = [pointer, *map(ir.IntType(32), (0, 2, 1))]
        signature = ir.FunctionType(ir.VoidType(), [each.type for each in values])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature), values)
        return context.get_dummy_value()

    return numba.void(numba.int64), generate


# In a kernel, `prefetch(address)` asks for a line of memory that will soon be read.
prefetch: Callable[[Any], None] = intrinsic(_prefetch)


def _refuse(*arguments: object) -> NoReturn:
    raise InvalidValueError(
        "this needs compiled code, and NUMBA_DISABLE_JIT is set; unset it, or give "
        "backend='numpy' where the call has that option"
    )


def _kind(value: Any) -> Any:
    """It tells apart what `numba.typeof` does, in a fraction of the time."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = flags.c_contiguous, flags.f_contiguous, flags.writeable
        return type(value), value.dtype, value.ndim, layout
    if isinstance(value, tuple):
        return type(value), *map(_kind, value)
    return type(value)


def _compiled(function: Any, signature: tuple[Any, ...]) -> Any:
    settings = numba.config.CPU_NAME, numba.config.CPU_FEATURES, llvm.get_host_cpu_name()
    family = f"{function.__name__}_{digest(function.__module__, signature, settings)}"
    twin = types.FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    twin.__qualname__ = f"{family}_{digest(source_digest(function.__module__), numba.__version__)}"
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(twin)
    except RuntimeError:
        # Neither the install folder nor the user's cache folder can be written.
        announce_compiling()
        return numba.njit(**_OPTIONS)(twin)
    folder = Path(compiled.stats.cache_path)
    seal = folder / f"{family}.seal"

    def files() -> list[Path]:
        return sorted(folder.glob(f"*{family}*.nb[ic]"))

    def contents() -> str:
        return digest(twin.__qualname__, *(file.read_bytes() for file in files()))

    try:
        if not (seal.exists() and seal.read_bytes() == contents().encode()):
            announce_compiling()
            for file in files():
                file.unlink(missing_ok=True)
        compiled.compile(signature)
    except OSError:
        return compiled if compiled.signatures else numba.njit(**_OPTIONS)(twin)
    if compiled.stats.cache_misses:
        with suppress(OSError):
            seal.write_text(contents())
    return compiled
