"""What is computed from granules and kept, described as a value."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from caliop.climatology.place import Place
from caliop.io.granule import open_granule
from caliop.noise.cells import Totals
from caliop.workspace.derive.pairing import partners
from caliop.workspace.store import results
from caliop.workspace.store.catalog import Catalog
from caliop.workspace.store.entries import Entry
from caliop.workspace.store.files import read_profiles


@dataclass(frozen=True)
class Input:
    """An argument of `compute`: the granule itself, or else its best partner among `products`."""

    products: tuple[str, ...] = ()
    original: bool = False
    """Whether to read the original file, which may be gone, and not the workspace's own."""
    variables: tuple[str, ...] | None = None
    """The data variables to read, if not all."""
    optional: bool = False
    """Whether `compute` takes None where there is no partner."""
    every: bool = False
    """Whether `compute` takes a list of all partners, the best first."""
    same_version: bool = False
    otherwise: "Input | None" = None

    @property
    def is_derived(self) -> bool:
        """Whether its values change with a revision of the way that granules are stored."""
        return not self.original and self.variables != ()

    def sources(self, catalog: Catalog, entry: Entry) -> tuple["Source", ...]:
        found = partners(catalog, entry, self.products) if self.products else [entry]
        if self.original and self.products:
            found = [other for other in found if other.path]
        if self.same_version:
            found = [other for other in found if other.version == entry.version]
        if self.otherwise and not found:
            return self.otherwise.sources(catalog, entry)
        return tuple(Source(other, self) for other in (found if self.every else found[:1]))

    def argument(self, datasets: list[xr.Dataset]) -> Any:
        return datasets if self.every else next(iter(datasets), None)


STORED = Input()
"""The workspace's file of the granule: 5 km profiles of Level 1B, or a copy of another product."""
TRACK = Input(variables=())
"""The times and places of the profiles that the workspace counts under this granule."""
ORIGINAL = Input(original=True)


class Source(NamedTuple):
    """The granule that supplies an input."""

    entry: Entry
    input: Input

    @property
    def is_derived(self) -> bool:
        return self.input.is_derived

    @property
    def identity(self) -> str:
        return self.entry.identity if self.is_derived else str(self.entry.id)

    def read(self) -> xr.Dataset:
        if self.input.original and self.entry.path:
            return open_granule(self.entry.path)
        return read_profiles(self.entry.file, self.input.variables)


Sources = tuple[tuple[Source, ...], ...]
"""The sources of each input of a derivation, for one granule."""


def concatenate(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join along `profile` as `xr.concat` does, which takes seconds for a month of granules."""
    first, variables = parts[0], {}
    for name, variable in first.variables.items():
        values = variable.values
        if "profile" in variable.dims:
            values = np.concatenate([part.variables[name].values for part in parts])
            values.flags.writeable = False
        variables[name] = xr.Variable(variable.dims, values, variable.attrs)
    alike = {
        key: value
        for key, value in first.attrs.items()
        if all(np.array_equal(part.attrs.get(key, ()), value) for part in parts)
    }
    alike.pop("Conventions", None)  # Only results that have been through a file have it.
    return xr.Dataset(variables, attrs=alike).set_coords(list(first.coords))


@dataclass(frozen=True)
class Derivation:
    """A pure function of granules, with all that is needed to keep its results.

    `compute(*inputs, *settings)` gives one granule's Dataset, and `merge` joins those of many.
    With `empty`, the results are sums, which are kept by the month:
    `compute(totals, *inputs, *settings)` adds a granule to totals that began as `empty(*settings)`.
    With a `study` too, the one input is that study's table of the month.
    """

    name: str
    revision: int
    """Raise it whenever the results of `compute` change."""
    inputs: tuple[Input, ...]
    compute: Callable[..., Any]
    merge: Callable[[Sequence[xr.Dataset]], xr.Dataset] = concatenate
    empty: Callable[..., Totals] | None = None
    settings: tuple[Hashable, ...] = ()
    """Their `repr` names the files, so it must show every value."""
    place: Place | None = None
    """Only the granule's profiles that lie here count."""
    study: "Derivation | None" = None

    def of(self, study: "Derivation") -> Self:
        return replace(self, study=study)

    def using(self, *settings: Hashable) -> Self:
        return replace(self, settings=settings)

    def within(self, place: Place) -> Self:
        return replace(self, place=place.named(""))

    @cached_property
    def label(self) -> str:
        named_by = (*self.settings, self.place) if self.place else self.settings
        named_by = (*named_by, self.study.label) if self.study else named_by
        return f"{self.name}.{results.digest(named_by)}"

    @property
    def partner_products(self) -> tuple[str, ...]:
        return tuple(product for each in (self.study or self).inputs for product in each.products)

    def sources(self, catalog: Catalog, entry: Entry) -> Sources:
        return tuple(each.sources(catalog, entry) for each in self.inputs)

    def identity(self, sources: Sources) -> str:
        return results.identity(self.revision, (s.identity for own in sources for s in own))

    def arguments(
        self, sources: Sources, read: Callable[[Source], xr.Dataset] = Source.read
    ) -> list[Any]:
        pairs = zip(self.inputs, sources, strict=True)
        granule, *others = (each.argument([*map(read, own)]) for each, own in pairs)
        return [self._in_place(granule), *others, *self.settings]

    def _in_place(self, granule: Any) -> Any:
        """For a setting that `needs_neighbours`, the others stay, but are not `counted`."""
        if not self.place:
            return granule
        inside = self.place.contains(granule.latitude.values, granule.longitude.values)
        if not any(getattr(setting, "needs_neighbours", False) for setting in self.settings):
            return granule.isel(profile=inside)
        counted = np.repeat(inside[:, None], granule.sizes["altitude"], axis=1)
        return granule.assign(counted=(("profile", "altitude"), counted))
