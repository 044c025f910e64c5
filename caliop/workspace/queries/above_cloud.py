"""Aerosol above cloud over a workspace: its target clouds, their calibration and the retrieval."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from caliop.errors import CaliopError, require_number
from caliop.geography import in_longitudes
from caliop.layers.find import find_layers
from caliop.noise.cells import Totals
from caliop.studies import cloud_sums
from caliop.studies.above_cloud import (
    ANGSTROMS,
    checked_calibration,
    labels,
    means_and_limits,
    retrieve,
)
from caliop.studies.cloud_constants import (
    METHODS,
    add_constants,
    calibrate,
    calibrate_from_sums,
    no_constants,
    table_2,
)
from caliop.studies.cloud_statistics import aerosol_maps
from caliop.studies.low_cloud import HIGHEST_TOP, described
from caliop.studies.target_clouds import MEANINGS, Screening, target_clouds
from caliop.workspace.derive.derivation import (
    ORIGINAL,
    STORED,
    TRACK,
    Derivation,
    Input,
    concatenate,
)
from caliop.workspace.derive.executor import Report
from caliop.workspace.derive.results import Results
from caliop.workspace.jobs import Progress
from caliop.workspace.queries.selection import (
    cut_to_months,
    in_months,
    month_span,
    named_months,
    on_track,
    real_if_any,
)
from caliop.workspace.store.entries import LEVEL_1, OWN_LAYERS, kind_of

# The best first: those that list aerosol and opacity, as the paper's screening needs.
_PRODUCTS = ["05kmMLay", "05kmCLay", "01kmCLay", "333mMLay", "333mCLay", OWN_LAYERS]
_ORIGIN = "sources", "simulated", "old"
Span = tuple[float, float]


def _low_targets(
    layers: xr.Dataset, l1: xr.Dataset | None = None, aerosol: xr.Dataset | None = None
) -> xr.Dataset:
    targets = target_clouds(layers, l1, aerosol)
    return targets.isel(profile=targets.top.values < HIGHEST_TOP)


def _own_targets(granule: xr.Dataset, track: xr.Dataset) -> xr.Dataset:
    layers = find_layers(granule) if kind_of(granule) == LEVEL_1 else granule
    return on_track(_low_targets(layers), track)


def _merged(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Tables that the first release stored do not say which clouds were observed."""

    def completed(part: xr.Dataset) -> xr.Dataset:
        return part.assign(described({"observed": np.ones(part.top.size)}, MEANINGS))

    return concatenate([part if "observed" in part else completed(part) for part in parts])


_SHOTS = Input(("L1",), original=True, optional=True)
_AEROSOL = Input(("05kmALay", "05kmMLay"), variables=("top",), optional=True)
_OWN_LAYERS_OR_SHOTS = Input((OWN_LAYERS,), same_version=True, otherwise=ORIGINAL)
TARGETS = Derivation("target-clouds", 1, (STORED, _SHOTS), _low_targets, _merged)
CLOUD_ONLY_TARGETS = replace(TARGETS, inputs=(STORED, _SHOTS, _AEROSOL))
OWN_TARGETS = Derivation(
    "own-target-clouds", 2, (_OWN_LAYERS_OR_SHOTS, TRACK), _own_targets, _merged
)


def _in_box(targets: xr.Dataset, latitude: Span, longitude: Span) -> xr.Dataset:
    north, east = targets.latitude.values, targets.longitude.values
    inside = (north >= min(latitude)) & (north <= max(latitude)) & in_longitudes(east, *longitude)
    return targets if inside.all() else targets.isel(profile=inside)


def _add_constants(totals: Totals, targets: xr.Dataset, screening: Screening, *box: Span) -> Totals:
    return add_constants(totals, _in_box(targets, *box), screening)


def _screening(criteria: dict[str, Any] | None) -> Screening:
    """5 and 5.0 must name the same sums."""
    usual, given = asdict(Screening()), asdict(Screening(**criteria or {}))
    return Screening(**{name: type(usual[name])(value) for name, value in given.items()})


_GLOBE = (-90.0, 90.0), (-180.0, 180.0)
_CONSTANTS = Derivation("cloud-constants", 1, (), _add_constants, empty=no_constants)
_CELLS = Derivation("target-cells", 1, (), cloud_sums.add_targets, empty=cloud_sums.no_targets)
_USUAL_SUMS = _CONSTANTS.using(Screening(), *_GLOBE), _CELLS.using(Screening())
STORED_SUMS = [each.of(study) for each in _USUAL_SUMS for study in (TARGETS, OWN_TARGETS)]


def derivation_for(product: str) -> Derivation:
    if product == "L1":
        return OWN_TARGETS
    return CLOUD_ONLY_TARGETS if product.endswith("CLay") else TARGETS


def _study_of(granules: pd.DataFrame) -> Derivation:
    return derivation_for(granules["product"].iloc[0])


class AboveCloud:
    """Aerosol above cloud. Months are written "2008-08", and None is the end of the record.

    A `source` is one of `sources()`, by default the first. `criteria` are the screening keywords of
    `above_cloud_aerosol`. `wait` and `progress` are as in `Workspace.statistics`.
    """

    maps = staticmethod(aerosol_maps)
    table_2 = staticmethod(table_2)

    def __init__(self, results: Results) -> None:
        self._catalog, self._studies = results.catalog, results.studies
        self._sums = results.study_sums

    def sources(self) -> list[str]:
        """Layer products and versions, as "05kmMLay-V4.51". Real data first, then the best."""
        return [*self._catalog.cached(self._sources)]

    def granules(self, source: str | None = None) -> pd.DataFrame:
        """Those that a source's clouds come from. For our own layers they are Level 1B."""
        return real_if_any(self._of(source)).copy(deep=False)

    def targets(
        self,
        first: str | None = None,
        last: str | None = None,
        *,
        source: str | None = None,
        granule: str | None = None,
        wait: bool = True,
        progress: Progress | None = None,
    ) -> xr.Dataset:
        """The lowest cloud of each profile that has one under 6 km, before any screening."""
        granules = self._chosen(first, last, source, granule)
        table = self._studies.table(_study_of(granules), granules.index, wait, progress)
        return cut_to_months(table, first, last)

    def calibration(
        self,
        first: str | None = None,
        last: str | None = None,
        *,
        latitude: tuple[float, float] = (-90, 90),
        longitude: tuple[float, float] = (-180, 180),
        criteria: dict[str, Any] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """The constants from the unobstructed clouds of a region. `options` go to `targets`.

        `longitude` runs from west to east, so (170, -170) crosses the date line.
        """
        targets = _in_box(self.targets(first, last, **options), latitude, longitude)
        constants = calibrate(targets, Screening(**criteria or {}))
        origin = {key: value for key, value in targets.attrs.items() if key in _ORIGIN}
        return constants.assign_attrs(origin, latitudes=latitude, longitudes=longitude)

    def aerosol(
        self,
        first: str | None = None,
        last: str | None = None,
        *,
        calibration: xr.Dataset | None = None,
        angstrom: float = 2.0,
        criteria: dict[str, Any] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """`above_cloud_aerosol` for the `targets`, by default calibrated on themselves."""
        targets, screening = self.targets(first, last, **options), Screening(**criteria or {})
        if calibration is None:
            calibration = calibrate(targets, screening)
        return retrieve(targets, calibration, screening, angstrom)

    def summed_calibration(
        self,
        first: str | None = None,
        last: str | None = None,
        *,
        latitude: tuple[float, float] = (-90, 90),
        longitude: tuple[float, float] = (-180, 180),
        criteria: dict[str, Any] | None = None,
        source: str | None = None,
        wait: bool = True,
        progress: Progress | None = None,
    ) -> xr.Dataset:
        """`calibration` from monthly sums, which pool the values in bins 0.1 % wide."""
        granules = self._chosen(first, last, source)
        box = tuple(map(float, sorted(latitude))), tuple(map(float, longitude))
        sums = _CONSTANTS.using(_screening(criteria), *box).of(_study_of(granules))
        span = month_span(first, last)
        found = self._sums.answer(sums, calibrate_from_sums, (), granules, span, wait, progress)
        found.attrs = {key: value for key, value in found.attrs.items() if key in _ORIGIN}
        return found.assign_attrs(latitudes=latitude, longitudes=longitude)

    def summed_maps(
        self,
        first: str | None = None,
        last: str | None = None,
        *,
        method: str = "cr",
        months: Iterable[str] | None = None,
        calibration: xr.Dataset | None = None,
        angstrom: float = 2.0,
        criteria: dict[str, Any] | None = None,
        source: str | None = None,
        wait: bool = True,
        progress: Progress | None = None,
    ) -> xr.Dataset:
        """`maps` of `aerosol` from monthly sums, by default with their `summed_calibration`.

        A cell's clouds whose optical depths are within about 0.02 pass a threshold together. The
        attributes `months_held` and `clouds_in_month` say which months have targets.
        """
        require_number("angstrom", angstrom, *ANGSTROMS)
        if method not in METHODS:
            raise CaliopError(f"method must be 'cr' or 'dr', not {method!r:.60}")
        if calibration is None:
            calibration = self.summed_calibration(
                first, last, criteria=criteria, source=source, wait=wait, progress=progress
            )
        calibration, screening = checked_calibration(calibration), _screening(criteria)
        granules, span = self._chosen(first, last, source), month_span(first, last)
        sums = _CELLS.using(screening).of(_study_of(granules))
        settings = method, named_months(months), angstrom, means_and_limits(calibration)
        maps = self._sums.answer(
            sums, cloud_sums.aerosol_maps, settings, granules, span, wait, progress
        )
        periods = [*filter(None, maps.attrs.pop("periods").split(", "))]
        return maps.assign_attrs(labels(calibration, periods, screening, angstrom))

    def store(
        self,
        names: Iterable[str] | None = None,
        jobs: int | None = None,
        progress: bool = False,
        sums: bool = True,
    ) -> Report:
        """Keep the target clouds of these granules, or of all, and then `store_sums`."""
        held, report = self._catalog.cached(self._granules), Report()
        chosen = held if names is None else held[held.index.isin([*names])]
        for product, own in chosen.groupby("product"):
            report.include(self._studies.store(derivation_for(product), own.index, jobs, progress))
        if sums:
            self.store_sums()
        return report

    def store_sums(self) -> None:
        """Keep the sums of the default screening, for each month whose targets are all kept."""
        for sums, granules in self._usual_sums():
            self._sums.store(sums, granules)

    def _usual_sums(self) -> Iterator[tuple[list[Derivation], pd.DataFrame]]:
        for _, own in self._catalog.cached(self._granules).groupby(["source", "simulated"]):
            yield [each.of(_study_of(own)) for each in _USUAL_SUMS], own

    def _chosen(
        self, first: str | None, last: str | None, source: str | None, granule: str | None = None
    ) -> pd.DataFrame:
        granules = in_months(self._of(source), first, last)
        granules = granules[granules.index == granule] if granule else real_if_any(granules)
        if granules.empty:
            raise CaliopError(f"{granule or 'these months'}: none of these layers are held")
        return granules

    def _of(self, source: str | None) -> pd.DataFrame:
        sources = self.sources()
        if not sources:
            raise CaliopError(
                "This study needs Level 1B or a product of cloud layers. "
                "Add some on the Data page, or with caliop ingest."
            )
        if source and source not in sources:
            raise CaliopError(f"there are no layers {source!r:.60}, only {', '.join(sources)}")
        return self._catalog.cached(self._of_source, source or sources[0])

    def _sources(self) -> list[str]:
        def rank(source: str) -> tuple:
            own, (product, version) = granules[granules.source == source], source.split("-V", 1)
            quality = version == "unknown", _PRODUCTS.index(product), -own.profiles.sum()
            return own.simulated.all(), *quality

        granules = self._catalog.cached(self._granules)
        return sorted(granules.source.unique(), key=rank)

    def _of_source(self, source: str) -> pd.DataFrame:
        granules = self._catalog.cached(self._granules)
        return granules[granules.source == source]

    def _granules(self) -> pd.DataFrame:
        granules = self._catalog.granules()
        has_shots = (granules["product"] == "L1") & (granules.path != "")
        granules = granules[granules["product"].isin(_PRODUCTS[:-1]) | has_shots]
        product = granules["product"].replace("L1", OWN_LAYERS)
        return granules.assign(source=product + "-V" + granules.version)
