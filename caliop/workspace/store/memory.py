"""The one cache in memory, bounded in bytes."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from cachetools import LRUCache

Value = TypeVar("Value")

MEMORY_BYTES = 700_000_000
_LEAST_BYTES = 20_000  # for the key, and for all of a value that is not an array
_ROW_BYTES = 300
_FEW = 100  # Longer lists hold rows of the catalog, not arrays.


class Memory:
    """Values are shared between callers, who must not change them. A failure is never kept."""

    def __init__(self) -> None:
        # Even the largest value fits, since a caller may be waiting to find it here.
        self._values: LRUCache = LRUCache(
            MEMORY_BYTES, lambda value: min(_LEAST_BYTES + _size(value), MEMORY_BYTES // 2)
        )
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The value of `key`, which must name all that `make` depends on."""
        with self._lock:
            if key in self._values:
                return self._values[key]
        value = make()
        with self._lock:
            return self._values.setdefault(key, value)

    def put(self, key: Hashable, value: object) -> None:
        with self._lock:
            self._values[key] = value

    def find(self, key: Hashable) -> Any:
        """The value of `key`, or None if it is not in memory."""
        with self._lock:
            return self._values.get(key)


def _size(value: object) -> int:
    match value:
        case np.ndarray():
            return value.nbytes
        case xr.Dataset():  # A curtain that is read lazily counts a little, for its open file.
            return sum(v.nbytes // (1 if v._in_memory else 10) for v in value.variables.values())
        case pd.DataFrame():
            return len(value) * _ROW_BYTES
        case dict() | list() | tuple() if len(value) > _FEW:
            return len(value) * _ROW_BYTES
        case dict():
            return sum(map(_size, value.values()))
        case list() | tuple():
            return sum(map(_size, value))
    return _size(vars(value)) if is_dataclass(value) else 0
