"""Optional native code for CPUs. Each kernel equals a pure JAX function, which can stand in."""
