"""From stored numbers to physical values: fill becomes NaN, packing and units are undone."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from caliop.io.container import StoredArray
from caliop.io.units import UNCHANGED, Conversion
from caliop.kernels import kernel

FILL = -9999.0
_FILL_ATTRIBUTES = ("_FillValue", "fillvalue", "missing_value")
_LARGEST = 1e30  # netCDF marks what was never written with 1e37
_NAN = np.float32(np.nan).view(np.uint32)
_ROUNDING = 1e-6
_BLOCK_VALUES = 1_200_000
_WORTH_COMPILED = 100_000  # values; smaller reads use NumPy, and so never wait for Numba
Key = int | slice | np.ndarray


def decoded(
    array: StoredArray, stored: np.ndarray, dtype: type = np.float32, codes: Sequence[float] = ()
) -> np.ndarray:
    """Rows of `array` as floats in the Dataset's units. `stored` may be overwritten.

    `codes` are values that, like fill, stand for no data.
    `valid_range` is ignored, because real values exceed it.
    """
    packing = Conversion(_number(array, "scale_factor", 1), _number(array, "add_offset", 0))
    # Packed integers use their whole range, so that −9999 is a value like any other.
    is_packed = packing != UNCHANGED and array.dtype.kind in "iu" and "_FillValue" in array.attrs
    usual = np.nan if is_packed else FILL
    fills = {usual, *(_number(array, name, usual) for name in _FILL_ATTRIBUTES)}
    is_single = dtype is np.float32 and stored.dtype.str[1:] == "f4"
    with np.errstate(invalid="ignore", over="ignore"):
        if is_single and stored.size >= _WORTH_COMPILED and stored.flags.carray:
            values: np.ndarray = stored.view(np.float32)
            words = values.reshape(-1).view(np.uint32)
            _decode_in_place(words, not stored.dtype.isnative, tuple(map(np.float32, fills)))
        else:
            values = stored.astype(dtype, copy=False)
            missing = ~(np.abs(values) < _LARGEST)
            for fill in fills:
                missing |= values == fill
            np.copyto(values, np.nan, where=missing)
    _convert(values, packing, codes)
    if codes:
        values[np.isin(values, np.array(codes, dtype))] = np.nan
    _convert(values, array.conversion, codes)
    return values


def _convert(values: np.ndarray, conversion: Conversion, codes: Sequence[float]) -> None:
    """Whoever scaled the data may have scaled the fill and the codes with them."""
    if conversion != UNCHANGED:
        with np.errstate(over="ignore", invalid="ignore"):
            values *= conversion.factor
            values += conversion.offset
        for code in (FILL, *codes):
            values[np.abs(values - code) < abs(code) * _ROUNDING] = np.nan


@kernel
def _decode_in_place(words: np.ndarray, swap: bool, fills: tuple) -> None:
    """Swap the bytes and turn fill into NaN in one pass, where NumPy would need five."""
    for i in range(words.size):
        word = words[i]
        swapped = word << 24 | (word & 0xFF00) << 8 | word >> 8 & 0xFF00 | word >> 24
        word = np.uint32(swapped) if swap else word
        value = np.uint32(word).view(np.float32)
        known = abs(value) < np.float32(_LARGEST)
        for fill in fills:
            known &= value != fill
        words[i] = word if known else _NAN


def _number(array: StoredArray, attribute: str, default: float) -> float:
    try:
        return float(np.ravel(array.attrs[attribute])[0])
    except (KeyError, IndexError, ValueError, TypeError):
        return default


class LazyRows(BackendArray):
    """Tables of one shape, decoded to float32 only where they are indexed.

    A list of tables is stacked along a new first axis. With `decode` None, rows stay as they are.
    """

    def __init__(
        self,
        tables: StoredArray | Sequence[StoredArray],
        decode: Callable[[StoredArray, np.ndarray], np.ndarray] | None = decoded,
    ) -> None:
        self._tables = [tables] if isinstance(tables, StoredArray) else list(tables)
        self._decode = decode
        stack = () if isinstance(tables, StoredArray) else (len(tables),)
        self.shape = (*stack, *self._tables[0].shape)
        self.dtype = np.dtype(np.float32) if decode else self._tables[0].dtype

    def variable(self, dims: tuple[str, ...], attrs: dict) -> xr.Variable:
        return xr.Variable(dims, indexing.LazilyIndexedArray(self), attrs)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple) -> np.ndarray:
        which, rows, columns = key if len(key) == 3 else (0, *key)
        # Averaging reads a granule in 84 such blocks, so they skip the general case.
        if isinstance(which, int) and isinstance(rows, slice) and isinstance(columns, slice):
            width: tuple[int, ...] = (len(range(self.shape[-1])[columns]),)
            return self._read(self._tables[which], _positions(rows, self.shape[-2]), columns, width)
        which, rows = _positions(which, len(self._tables)), _positions(rows, self.shape[-2])
        width = _positions(columns, self.shape[-1]).shape
        if which.size == 1:
            values = self._read(self._tables[which.item()], rows.ravel(), columns, width)
        else:
            values = np.empty((which.size, rows.size, *width), self.dtype)
            for i, table in enumerate(which):
                values[i] = self._read(self._tables[table], rows.ravel(), columns, width)
        return values.reshape(which.shape + rows.shape + width)

    def _read(self, table: StoredArray, rows: np.ndarray, columns: Key, width: tuple) -> np.ndarray:
        """Read sorted rows block by block, so that memory follows the size of the result."""
        step = max(_BLOCK_VALUES // max(table.shape[-1], 1), table.chunk_rows)
        if rows.size and rows[-1] - rows[0] < step:
            return np.ascontiguousarray(self._block(table, rows)[:, columns])
        values, done = np.empty((rows.size, *width), self.dtype), 0
        while done < rows.size:
            stop = np.searchsorted(rows, rows[done] + step)
            values[done:stop] = self._block(table, rows[done:stop])[:, columns]
            done = int(stop)
        return values

    def _block(self, table: StoredArray, rows: np.ndarray) -> np.ndarray:
        stored = table.read(int(rows[0]), int(rows[-1]) + 1)
        if (rows[1:] != rows[:-1] + 1).any():
            stored = stored[rows - rows[0]]
        return self._decode(table, stored) if self._decode else stored


def _positions(key: Key, size: int) -> np.ndarray:
    if isinstance(key, slice):
        return np.arange(*key.indices(size))
    positions = np.asarray(key)
    if ((positions < -size) | (positions >= size)).any():
        raise IndexError(f"index out of bounds for an axis of size {size}")
    return positions % size
