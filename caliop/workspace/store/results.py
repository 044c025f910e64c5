"""Where derived results are kept, and the format of monthly sums.

Each granule has a folder in `studies/` and each month one in `summaries/`. A file there is named
NAME.SETTINGS.IDENTITY, where the identity is a digest of the method's revision and of its inputs.
A result is therefore up to date exactly if its file exists.
"""

import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np

from caliop.errors import CaliopError, cause_of
from caliop.io.hdf5 import open_hdf5
from caliop.noise.cells import Totals
from caliop.workspace.store.files import new_hdf5

STUDIES, SUMMARIES = "studies", "summaries"
_FROM_ORIGINAL = ".original.nc"
_CHUNK = 16_384  # entries
_TIGHT = {"shuffle": True, "compression": 4, "fletcher32": True}
_STEPS = "holds_steps"  # marks an array that holds the differences between its values


class DamagedSumsError(Exception):
    """A file of sums is missing or cannot be read."""


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def identity(revision: int, inputs: Iterable[str]) -> str:
    return digest((revision, sorted({*inputs})))


def study_file(folder: Path, granule: int, label: str, made_of: str, from_original: bool) -> Path:
    suffix = _FROM_ORIGINAL if from_original else ".nc"
    return folder.joinpath(STUDIES, str(granule), f"{label}.{made_of}{suffix}")


def is_from_original(file: Path) -> bool:
    return file.name.endswith(_FROM_ORIGINAL)


def label_of(file: Path) -> str:
    """The name and the settings of the derivation that made a file."""
    return ".".join(file.name.split(".")[:2])


def earlier(file: Path) -> list[Path]:
    """The same result from other inputs or by another revision, the latest first."""
    others = {*file.parent.glob(f"{label_of(file)}.*")} - {file}
    return sorted(others, key=lambda other: (last_used(other), other), reverse=True)


def last_used(file: Path) -> int:
    with suppress(OSError):
        return file.stat().st_mtime_ns
    return 0


def discard(path: Path) -> None:
    """Delete a file or a folder if that is possible. What remains is only litter."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


@contextmanager
def replacing(file: Path) -> Iterator[None]:
    """Around the writing of a result. Only an original can replace what was made from one."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise CaliopError(f"{file}: cannot be written: {cause_of(error)}") from error
    for other in earlier(file):
        if is_from_original(file) or not is_from_original(other):
            discard(other)


def write_sums(totals: Totals, file: Path) -> None:
    """Most of a table is zero, so only its other entries are kept, with the start of each row."""
    # This version of HDF5 has checksums on its own structures, as fletcher32 has on the data.
    with replacing(file), new_hdf5(file, libver="v110") as stored:
        for name, table in totals.items():
            if table.ndim == 1:
                _store(stored, name, _narrowed(table), False).attrs["dtype"] = table.dtype.str
                continue
            index = np.flatnonzero(table != 0)
            starts = np.searchsorted(index, np.arange(len(table) + 1) * table[0].size)
            group = stored.create_group(name)
            group.attrs.update(shape=table.shape, row_starts=starts)
            _store(group, "index", index.astype(np.min_scalar_type(table.size)), True)
            _store(group, "values", table.reshape(-1)[index], True)


def read_sums(file: Path, rows: slice = slice(None), names: Iterable[str] = ()) -> Totals:
    """The lists whole, and these `rows` of each table. With `names`, only those."""
    try:
        with open_hdf5(file) as stored:
            return {name: _restored(stored[name], rows) for name in names or stored}
    except (OSError, KeyError, ValueError, IndexError, TypeError, RuntimeError) as error:
        raise DamagedSumsError(cause_of(error)) from error


def pack_sums(file: Path) -> None:
    """Write the same sums again in half the room. That is too slow to do at every ingest."""

    def copy(name: str, item: h5py.Group | h5py.Dataset) -> None:
        if isinstance(item, h5py.Group):
            packed.create_group(name).attrs.update(item.attrs)
            return
        values, attrs = _values(item), dict(item.attrs)
        if values.dtype.kind == "u" and name.endswith(("index", "key")):  # These mostly rise.
            values, attrs[_STEPS] = np.diff(values, prepend=values.dtype.type(0)), True
        options = {"chunks": (min(values.size, 4 * _CHUNK),), **_TIGHT} if values.size else {}
        packed.create_dataset(name, data=values, **options).attrs.update(attrs)

    with new_hdf5(file, libver="v110") as packed, open_hdf5(file) as stored:
        stored.visititems(copy)


def note_use(file: Path) -> None:
    with suppress(OSError):
        os.utime(file)


def _store(group: h5py.Group, name: str, values: np.ndarray, compress: bool) -> h5py.Dataset:
    chunk = min(values.size, _CHUNK) if compress else values.size
    options = {"chunks": (chunk,), "fletcher32": True} if chunk else {}
    packing = {"shuffle": True, "compression": "lzf"} if chunk and compress else {}
    return group.create_dataset(name, data=values, **options, **packing)


def _narrowed(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "i" or not values.size:
        return values
    return values.astype(np.min_scalar_type(-1 - max(int(values.max()), -int(values.min()))))


def _values(stored: h5py.Dataset, start: int = 0, stop: int | None = None) -> np.ndarray:
    if stored.attrs.get(_STEPS):
        return np.cumsum(stored[:stop], dtype=stored.dtype)[start:]
    return stored[start:stop]


def _restored(stored: h5py.Group | h5py.Dataset, rows: slice) -> np.ndarray:
    if isinstance(stored, h5py.Dataset):
        return _values(stored).astype(stored.attrs["dtype"], copy=False)
    count, *shape = stored.attrs["shape"]
    first, last, _ = rows.indices(count)
    start, stop = stored.attrs["row_starts"][[first, last]]
    values = stored["values"][start:stop]
    table = np.zeros((last - first, *shape), values.dtype)
    index = _values(stored["index"], start, stop).astype(np.intp)
    table.reshape(-1)[index - first * table[0].size] = values
    return table
