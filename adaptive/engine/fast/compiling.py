"""The decorators that compile this package's functions with numba, and the key of the disk cache."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing compiled here allocates, so counting references to arrays (`_nrt`) would only cost time.
_ALWAYS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INNER: dict[str, Any] = _ALWAYS | {"no_cpython_wrapper": True}
_OUTER: dict[str, Any] = _ALWAYS | {"nogil": True}


def compiled(function: Function) -> Function:
    """Compile a function that only other compiled functions can call."""
    return cast(Function, njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """Compile a small function into each of its callers, which saves the cost of a call."""
    return cast(Function, njit(forceinline=True, **_INNER)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python can call, and keep it on disk if there is a folder to write to."""
    try:
        return cast(Function, njit(cache=True, **_OUTER)(function))
    except RuntimeError:
        return cast(Function, njit(**_OUTER)(function))


def source_digest() -> int:
    """Return a number that changes whenever any source of the compiled code does.

    numba's cache watches only an entry point's own file and closure, so an entry point closes over this.
    """
    folder = Path(__file__).parent
    files = [*sorted(folder.glob("*.py")), folder.parent / "inputs.py"]
    source = b"".join(file.read_bytes() for file in files)
    # Seven bytes fit a signed 64-bit integer.
    return int.from_bytes(hashlib.sha256(source).digest()[:7])
