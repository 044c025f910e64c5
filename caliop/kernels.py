"""How loops over arrays are compiled.

A first run waits for the compiler, so a kernel is given its arrays and has plain loops: each NumPy
function or array expression in it is compiled too, which takes 0.1 to 3 s.
"""

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.extending import register_jitable

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

kernel: Decorator = njit(cache=True, nogil=True, **_OPTIONS)
"""For a function that Python calls."""
part_of_kernel: Decorator = register_jitable(**_OPTIONS)
"""For one that only kernels call. It must be in their file, whose date tells Numba to recompile."""
summing_kernel: Decorator = njit(cache=True, nogil=True, fastmath={"reassoc"}, **_OPTIONS)
"""For a kernel or a part whose sums may be added in any order, so that they are vectorized."""
