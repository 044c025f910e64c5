"""The files of 5 km profiles and of other products: CF netCDF-4, appearing whole or not at all.

They are written and read with h5py, because the netCDF libraries spend far longer on each variable.
Their CPU time as a multiple of this module's (medians of one run, files in the page cache):

                                         xarray on h5netcdf    h5netcdf alone
                                         write    read         write    read
    a whole granule's 5 km profiles      3.7      3.4          2.2      1.9
    a study's table of 23 variables      4.9      3.0          2.6      1.7
"""

import io
import os
import uuid
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from caliop.errors import CaliopError, cause_of
from caliop.io import flags, packed_mask
from caliop.io.hdf5 import open_hdf5
from caliop.io.packed_mask import FlagRuns
from caliop.workspace.store.entries import LEVEL_1, kind_of

_TIME = {"units": "nanoseconds since 1970-01-01 00:00:00", "calendar": "standard"}
_BOOLEAN = {"dtype": "bool"}  # netCDF has no such type; this is how xarray marks it
_STANDARD_NAMES = ("time", "latitude", "longitude", "altitude")
_STRUCTURE = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_FillValue", "coordinates"}
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."
_CHUNK_PROFILES = 1024
_WORTH_COMPRESSING = 10_000  # bytes
_TEXT = h5py.string_dtype()
_TEXT_IN_MEMORY = h5py.h5t.py_create(_TEXT)
_TEXT_IN_FILE = h5py.h5t.py_create(_TEXT, logical=True)
_SCALAR = h5py.h5s.create(h5py.h5s.SCALAR)
_UNDATED = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
_UNDATED.set_obj_track_times(False)
_VIEWS = {"time": "datetime64[ns]", "is_night": "bool", "observed": "bool"}


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` if the block succeeds."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def new_hdf5(path: Path, **options: Any) -> Iterator[h5py.File]:
    """Made in memory: once a disk has refused it a write, the HDF5 library is apt to crash."""
    content = io.BytesIO()
    with h5py.File(content, "w", **options) as file:
        yield file
    with atomic(path) as temporary:
        temporary.write_bytes(content.getbuffer())


def write_profiles(profiles: xr.Dataset, path: Path) -> None:
    """Level 1B is read all the time, so it is compressed only if an encoding asks for `zlib`.

    A mask's packed flags are written as runs.
    """
    is_level_1, variables = kind_of(profiles) == LEVEL_1, dict(profiles.variables)
    if variables.pop(packed_mask.FLAGS, None) is not None:
        variables |= packed_mask.run_variables(profiles)
    is_asked = any(variable.encoding.get("zlib") for variable in variables.values())
    coords = {n: set(variables[n].dims) for n in profiles.coords if n not in profiles.dims}
    with new_hdf5(path) as file:
        _set_attributes(h5py.h5g.open(file.id, b"/"), profiles.attrs | {"Conventions": "CF-1.11"})
        arrays = {}
        for name, variable in variables.items():
            values, attrs = _encoded(variable)
            if name in _STANDARD_NAMES:
                attrs["standard_name"] = name
            if name == "altitude":
                attrs["positive"] = "up"
            if name not in profiles.coords:
                own = (str(coord) for coord, dims in coords.items() if dims <= set(variable.dims))
                attrs["coordinates"] = " ".join(own)
                if values.dtype.kind == "f":
                    attrs["_FillValue"] = values.dtype.type(np.nan)
            compress = variable.ndim > 1 and not is_level_1
            compress |= is_asked and values.nbytes > _WORTH_COMPRESSING and values.dtype != object
            layout = _compression(variable) if compress else {}
            if name in packed_mask.RUN_VARIABLES:
                layout = {"chunks": values.shape, "fletcher32": True}
            arrays[name] = _new_array(file, str(name), values, layout)
            _set_attributes(arrays[name], attrs)
        _link_dimensions(variables, arrays, file)
        arrays.clear()  # Closing the file would have to search for each that is still open.


def pack_profiles(path: Path) -> None:
    """Write a file again, with all its larger variables compressed."""
    profiles = read_profiles(path).load()
    for variable in profiles.variables.values():
        variable.encoding["zlib"] = True
    write_profiles(profiles, path)


def read_profiles(
    path: Path, variables: Collection[str] | None = None, packed: bool = False
) -> xr.Dataset:
    """All coordinates, and all data variables or those of `variables` that the file has.

    The curtains of products other than Level 1B are unpacked only where they are indexed. With
    `packed`, a mask that is kept as runs has packed flags in place of their fields.
    """
    fields = tuple(name for name in flags.FIELDS if variables is None or name in variables)
    with _opened(path) as file:
        arrays = {name.decode(): _Array(h5py.h5d.open(file.id, name)) for name in file.id}
        scales = {a.address: name for name, a in arrays.items() if "CLASS" in a.names}
        stored = {name: array for name, array in arrays.items() if not array.is_bare()}
        runs = [stored.pop(name) for name in packed_mask.RUN_VARIABLES if name in stored]
        data = [name for name, array in stored.items() if "coordinates" in array.names]
        attrs = _Item(h5py.h5g.open(file.id, b"/")).attributes()
        lazy_from = None if attrs.get("kind", LEVEL_1) == LEVEL_1 else path
        decoded = partial(_decoded, lazy_from=lazy_from, scales=scales)
        found = {n: decoded(stored[n]) for n in data if variables is None or n in variables}
        if runs and fields:
            first, words = (_values(array.id) for array in runs)
            bins = stored["altitude"].id.shape[0]
            found[packed_mask.FLAGS] = packed_mask.lazy_flags(FlagRuns(first, words, bins))
        coords = {name: decoded(stored[name]) for name in stored if name not in data}
        granule = xr.Dataset(found, coords, attrs)
    return granule if packed else packed_mask.with_fields(granule, fields)


def read_mask_runs(path: Path, names: Collection[str]) -> tuple[FlagRuns, dict[str, np.ndarray]]:
    """A mask's runs, and those of the one-dimensional arrays `names` that it has.

    This takes a tenth of the time of `read_profiles`, unless the file has the seven fields, as
    those of the first release and copies of saved Datasets do.
    """
    with _opened(path) as file:
        held = {name.decode() for name in file.id}
        if held.issuperset(packed_mask.RUN_VARIABLES):
            wanted = held & {*names, *packed_mask.RUN_VARIABLES}
            arrays = {name: _values(h5py.h5d.open(file.id, name.encode())) for name in wanted}
            for name in arrays.keys() & _VIEWS.keys():
                arrays[name] = arrays[name].view(_VIEWS[name])
            first, words = map(arrays.pop, packed_mask.RUN_VARIABLES)
            return FlagRuns(first, words, h5py.h5d.open(file.id, b"altitude").shape[0]), arrays
    mask = read_profiles(path)
    return FlagRuns.of(mask), {name: mask[name].values for name in names if name in mask.variables}


def _values(array: Any) -> np.ndarray:
    values = np.empty(array.shape, array.dtype)
    array.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
    return values


class _Item:
    """A group or an array. h5py's low-level calls take a fraction of the time of its objects."""

    def __init__(self, identifier: Any) -> None:
        self.id = identifier
        self.names: list[str] = []
        h5py.h5a.iterate(identifier, lambda name: self.names.append(name.decode()))

    def attribute(self, name: str) -> Any:
        stored = h5py.h5a.open(self.id, name.encode())
        is_text = isinstance(kind := stored.get_type(), h5py.h5t.TypeStringID)
        is_text = is_text and kind.is_variable_str()
        values = np.empty(stored.shape, _TEXT if is_text else kind.dtype)
        stored.read(values, _TEXT_IN_MEMORY if is_text else None)
        if is_text:
            values.flat[:] = [text.decode("utf-8", "surrogateescape") for text in values.flat]
        return values if values.ndim else values.item()

    def attributes(self) -> dict[str, Any]:
        return {name: self.attribute(name) for name in self.names if name not in _STRUCTURE}


class _Array(_Item):
    @property
    def address(self) -> int:
        return int(h5py.h5o.get_info(self.id).addr)

    def is_bare(self) -> bool:
        return "NAME" in self.names and self.attribute("NAME").startswith(_BARE_DIMENSION.encode())

    def dimensions(self, scales: dict[int, str]) -> list[str]:
        if "CLASS" in self.names:
            return [scales[self.address]]
        return [
            scales[h5py.h5ds.iterate(self.id, axis, lambda scale: h5py.h5o.get_info(scale).addr)]
            for axis in range(self.id.rank)
        ]


class _Curtain(BackendArray):
    def __init__(self, path: Path, array: h5py.Dataset) -> None:
        self.path, self.name, self.shape, self.dtype = path, array.name, array.shape, array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        with _opened(self.path) as file:
            return np.asarray(file[self.name][key])


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with open_hdf5(path) as file:
            yield file
    except FileNotFoundError as error:
        raise CaliopError(f"{path}: is missing; ingest its granule again") from error
    except (OSError, KeyError, ValueError, IndexError, RuntimeError) as error:
        # The cause may lie outside the file, which may be all that is left of its granule.
        cause = f"{cause_of(error)}; `caliop check` tells whether it is damaged"
        if code := getattr(error, "errno", None):
            cause = os.strerror(code)
        raise CaliopError(f"{path}: cannot be read: {cause}") from error


def _compression(variable: xr.Variable) -> dict[str, Any]:
    most = {"profile": _CHUNK_PROFILES, "channel": 1} if "altitude" in variable.dims else {}
    chunks = tuple(min(size, most.get(str(dim), size)) for dim, size in variable.sizes.items())
    level = variable.encoding.get("complevel") or 1
    return {"chunks": chunks, "compression": level, "shuffle": True} if variable.size else {}


def _encoded(variable: xr.Variable) -> tuple[np.ndarray, dict[str, Any]]:
    values, attrs = variable.values, dict(variable.attrs)
    match values.dtype.kind:
        case "M":
            return values.astype("datetime64[ns]").view(np.int64), attrs | _TIME
        case "b":
            return values.view(np.int8), attrs | _BOOLEAN
        case "U" | "O":
            return np.array(values.tolist(), h5py.string_dtype()), attrs
    return values, attrs


def _decoded(stored: _Array, lazy_from: Path | None, scales: dict[int, str]) -> xr.Variable:
    dims, attrs = stored.dimensions(scales), stored.attributes()
    array = partial(h5py.Dataset, stored.id, readonly=True)
    if lazy_from and "altitude" in dims and array().compression:
        return xr.Variable(dims, indexing.LazilyIndexedArray(_Curtain(lazy_from, array())), attrs)
    is_text = stored.id.dtype.kind == "O"
    values = array().asstr()[...].astype(str) if is_text else _values(stored.id)
    for marks, dtype in ((_TIME, "datetime64[ns]"), (_BOOLEAN, "bool")):
        if marks.items() <= attrs.items():
            values = values.view(dtype)
            attrs = {key: value for key, value in attrs.items() if key not in marks}
    return xr.Variable(dims, values, attrs)


def _new_array(file: h5py.File, name: str, values: np.ndarray, layout: dict[str, Any]) -> Any:
    if layout or values.dtype.kind not in "iuf":
        return file.create_dataset(name, data=values, **layout).id
    kind, space = _stored_type(values.dtype), h5py.h5s.create_simple(values.shape)
    array = h5py.h5d.create(file.id, name.encode(), kind, space, _UNDATED)
    array.write(h5py.h5s.ALL, h5py.h5s.ALL, np.asarray(values, order="C"), kind)
    return array


def _set_attributes(item: Any, attrs: Mapping[str, Any]) -> None:
    for name, value in attrs.items():
        if isinstance(value, str):
            stored = h5py.h5a.create(item, name.encode(), _TEXT_IN_FILE, _SCALAR)
            stored.write(np.array(str(value), _TEXT), _TEXT_IN_MEMORY)
        elif (values := np.asarray(value, order="C")).dtype.kind in "iuf" and values.size:
            kind, space = _stored_type(values.dtype), h5py.h5s.create_simple(values.shape)
            h5py.h5a.create(item, name.encode(), kind, space).write(values, kind)
        else:
            h5py.HLObject(item).attrs[name] = value


@cache
def _stored_type(dtype: np.dtype) -> Any:
    return h5py.h5t.py_create(dtype)


def _link_dimensions(
    variables: Mapping[Hashable, xr.Variable], arrays: Mapping[Hashable, Any], file: h5py.File
) -> None:
    """netCDF-4's dimensions are HDF5's dimension scales."""
    scales = {}
    for dim, size in {d: n for v in variables.values() for d, n in v.sizes.items()}.items():
        if dim in arrays:
            scales[dim], label = arrays[dim], str(dim)
        else:
            kind, space = _stored_type(np.dtype(np.float32)), h5py.h5s.create_simple((size,))
            scales[dim] = h5py.h5d.create(file.id, str(dim).encode(), kind, space, _UNDATED)
            label = f"{_BARE_DIMENSION}{size:10}"
        h5py.h5ds.set_scale(scales[dim], label.encode())
    for name, variable in variables.items():
        if name not in scales:
            for axis, dim in enumerate(variable.dims):
                h5py.h5ds.attach_scale(arrays[name], scales[dim], axis)
