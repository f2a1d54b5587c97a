"""Compiles a kernel on first use, and keeps it in the user's cache folder."""

import ctypes
import hashlib
import logging
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import filelock
import jax
import jaxlib

_log = logging.getLogger(__name__)

_SWITCH = "TRAJAX_NATIVE_KERNELS"
_SOURCES = Path(__file__).parent
_CPU_INFO = Path("/proc/cpuinfo")
_NEEDED_FEATURES = {"avx2", "fma"}
_FLAGS = (
    "-std=c++17",
    "-O2",
    "-march=native",
    "-ffp-contract=fast",
    "-fno-trapping-math",
    "-fopenmp-simd",
    "-fvisibility=hidden",
    "-fPIC",
    "-shared",
    "-w",
)
_COMPILE_WITHIN_S = 120


def is_switched_on() -> bool:
    return os.environ.get(_SWITCH) != "0"


def suits_cpu() -> bool:
    return _cpu_features() >= _NEEDED_FEATURES


def load(name: str) -> ctypes.CDLL | None:
    """Loads the library of `NAME.cc`, and compiles it first unless the cache has it.

    Returns:
        None without Linux, AVX2 and a C++ compiler. Also None, with a warning, if compiling fails.
    """
    try:
        compiler = shlex.split(os.environ.get("CXX") or "c++")
        if not suits_cpu() or not compiler or not shutil.which(compiler[0]):
            return None
        library = _cache_folder() / f"{name}-{_fingerprint(compiler)}.so"
        if not library.exists():
            _compile(compiler, _SOURCES / f"{name}.cc", library)
        return ctypes.CDLL(str(library))
    except (OSError, RuntimeError, ValueError, subprocess.SubprocessError) as error:
        _log.warning(
            f"The native {name} kernel is not available, so the slower pure JAX runs: {error}. "
            f"Name another compiler in CXX, or set {_SWITCH}=0."
        )
        return None


def _cpu_features() -> set[str]:
    """Reads the instruction sets of an x86 CPU under Linux. Elsewhere it finds none."""
    try:
        lines = _CPU_INFO.read_text().splitlines()
    except OSError:
        return set()
    flags = next((line for line in lines if line.startswith("flags")), "")
    return set(flags.partition(":")[2].split())


def _cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "trajax", "kernels")


def _fingerprint(compiler: list[str]) -> str:
    """Hashes all that decides the library. Unlike machines may share one home folder."""
    sources = sorted(path for path in _SOURCES.iterdir() if path.suffix in (".cc", ".h"))
    parts = [
        *(path.read_text(encoding="utf-8") for path in sources),
        *compiler,
        *_FLAGS,
        _run([*compiler, "--version"]),
        jaxlib.__version__,
        *sorted(_cpu_features()),
    ]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def _compile(compiler: list[str], source: Path, library: Path) -> None:
    """Writes the library beside its place and renames it. Processes take turns, so one compiles."""
    library.parent.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(library.with_suffix(".lock"), timeout=_COMPILE_WITHIN_S):
        if library.exists():
            return
        with tempfile.TemporaryDirectory(prefix=".partial.", dir=library.parent) as scratch:
            partial = Path(scratch, library.name)
            _run([*compiler, *_FLAGS, f"-I{jax.ffi.include_dir()}", str(source), f"-o{partial}"])
            partial.replace(library)


def _run(command: list[str]) -> str:
    done = subprocess.run(
        command, capture_output=True, text=True, errors="replace", timeout=_COMPILE_WITHIN_S
    )
    if done.returncode:
        errors = (line for line in done.stderr.splitlines() if "error" in line)
        raise RuntimeError(f"{command[0]} failed ({next(errors, f'status {done.returncode}')})")
    return done.stdout
