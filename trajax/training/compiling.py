"""Compiles for a CPU with options that suit small networks, and in the background."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax

_FOR_A_CPU: dict[str, Any] = {
    # These three compile 2.5 times as fast, and a network is no slower.
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    # Spreading a small operation over the cores only moves its data between caches.
    "xla_cpu_multi_thread_eigen": False,
    # The second pass would remove the barriers of `scene.fusion.kept_apart`.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_prefer_vector_width": 512,
    # The matrix library is slow at sums over short axes, and keeps them from fusing.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}
_FOR_FEW_CALLS = {"xla_backend_optimization_level": 0}


def compiler_options(*, few_calls: bool = False, elementwise: bool = False) -> dict[str, Any]:
    """Gives XLA's options for a CPU, and none for an accelerator. The user's XLA_FLAGS win.

    Args:
        few_calls: Whether compiling takes longer than all calls together.
        elementwise: Whether its time goes into long formulas on large arrays.
    """
    if jax.default_backend() != "cpu":
        return {}
    options = _FOR_A_CPU | (_FOR_FEW_CALLS if few_calls else {})
    options |= {"xla_cpu_use_fusion_emitters": True} if elementwise else {}
    users_flags = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in options.items() if name not in users_flags}


def jit(function: Callable[..., Any], *, few_calls: bool = False, **options: Any) -> Any:
    """Is `jax.jit` with `compiler_options`. The result cannot be called inside another `jit`."""
    return jax.jit(function, compiler_options=compiler_options(few_calls=few_calls), **options)


def in_background(work: Callable[[], Any]) -> Future[Any]:
    """Starts some work on a thread of its own. XLA compiles without holding Python's lock."""
    thread = ThreadPoolExecutor(1)
    future = thread.submit(work)
    thread.shutdown(wait=False)
    return future


class Program:
    """A function for arguments of one shape. It can compile while Python does other work.

    Args:
        build: Takes the arguments and traces. It returns a function that compiles, whose result
            takes the arguments again.
        eager: Runs in its place under `jax.disable_jit()`.
    """

    def __init__(
        self, build: Callable[..., Callable[[], Callable[..., Any]]], eager: Callable[..., Any]
    ) -> None:
        self._build = build
        self._eager = eager
        self._compiled: Future[Callable[..., Any]] | None = None

    def prepare(self, *arguments: Any) -> None:
        """Traces now and compiles in the background. The arguments' values do not matter."""
        if self._compiled is None and not jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            self._compiled = in_background(self._build(*arguments))

    def __call__(self, *arguments: Any) -> Any:
        self.prepare(*arguments)
        function = self._eager if self._compiled is None else self._compiled.result()
        return function(*arguments)
