"""Turn LLVM text into machine code in this process, and keep that code on disk.

A file is named after all that it was made from: the text, the processor and the version of LLVM. It
begins with a digest of that name and of its contents, so a damaged or foreign file is never run.
"""

import functools
import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import llvmlite.binding as llvm

from cvmgraph._backends.compiled.assembly import NAME, Code
from cvmgraph._backends.sources import announce_compiling, digest

_MOST_FILES = 4000


@attrs.frozen
class Target:
    triple: str
    processor: str
    features: str

    @property
    def lanes(self) -> int:
        """How many numbers a vector register holds."""
        return 8 if "+avx512f" in self.features else 4 if "+avx" in self.features else 2

    def compile(self, text: str, *, tidy: bool) -> bytes:
        """An object file. Code with variables needs `tidy`, which takes several times as long."""
        machine = self.machine()
        with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
            module.triple, module.data_layout = self.triple, str(machine.target_data)
            options = llvm.create_pipeline_tuning_options(speed_level=1)
            options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
            builder = llvm.create_pass_builder(machine, options)
            passes = builder.getModulePassManager() if tidy else _variables_to_registers()
            passes.run(module, builder)
            return bytes(machine.emit_object(module))

    def machine(self) -> Any:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        model = "static" if self.triple.startswith("x86") else "default"
        return llvm.Target.from_triple(self.triple).create_target_machine(
            self.processor, self.features, opt=1, reloc=model, jit=True
        )


def _variables_to_registers() -> Any:
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    return passes


@functools.cache
def target() -> Target:
    """This processor, unless Numba's settings name another."""
    processor = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if processor else None)
    if features is None:
        features = ""
        with suppress(RuntimeError):  # LLVM cannot tell on every system
            features = llvm.get_host_cpu_features().flatten()
    return Target(llvm.get_process_triple(), processor or llvm.get_host_cpu_name(), features)


class _Loader:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.addresses: dict[str, int] = {}

    def unlock(self) -> None:
        self.lock = threading.Lock()

    @functools.cached_property
    def engine(self) -> Any:
        """It owns the code, for the life of the process."""
        module = llvm.parse_assembly("")
        module.triple = target().triple
        return llvm.create_mcjit_compiler(module, target().machine())


_LOADER = _Loader()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LOADER.unlock)


def address_of(code: Code, *, tidy: bool = True) -> int:
    """Where the machine code of a function lies."""
    text = str(code)
    name = "cvmgraph_" + digest(text.encode(), tidy, target(), llvm.llvm_version_info)
    with _LOADER.lock:
        if name not in _LOADER.addresses:
            compiled = _read(name)
            if compiled is None:
                announce_compiling()
                compiled = target().compile(text.replace(NAME, f"@{name}"), tidy=tidy)
                _write(name, compiled)
            _LOADER.engine.add_object_file(llvm.ObjectFileRef.from_data(compiled))
            _LOADER.engine.finalize_object()
            address = _LOADER.engine.get_function_address(name)
            assert address, name
            _LOADER.addresses[name] = address
        return _LOADER.addresses[name]


def count_loaded() -> int:
    """It grows whenever a call had to compile or load code."""
    return len(_LOADER.addresses)


def _folders() -> Iterator[Path]:
    """The places that Numba uses, in its order, so that one setting moves all compiled code."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "cvmgraph"
        return
    yield Path(__file__).parent / "__pycache__" / "native"
    with suppress(RuntimeError):  # there may be no home
        own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        yield Path(own or Path.home() / ".cache") / "cvmgraph"


def _read(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            seal, _, compiled = (folder / f"{name}.code").read_bytes().partition(b"\n")
            if seal == digest(name, compiled).encode():
                return compiled
    return None


def _write(name: str, compiled: bytes) -> None:
    """Whole or not at all, since other processes read meanwhile. Failing to save does no harm."""
    for folder in _folders():
        draft = folder / f"cvmgraph_{uuid.uuid4().hex}.code"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _make_room(folder)
            draft.write_bytes(digest(name, compiled).encode() + b"\n" + compiled)
            draft.replace(folder / f"{name}.code")
        except OSError:
            with suppress(OSError):
                draft.unlink()
        else:
            return


@functools.cache
def _make_room(folder: Path) -> None:
    files = list(folder.glob("cvmgraph_*.code"))
    if len(files) > _MOST_FILES:
        with suppress(OSError):
            for file in sorted(files, key=os.path.getmtime)[: -_MOST_FILES // 2]:
                file.unlink()
