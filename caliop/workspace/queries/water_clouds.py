"""Water clouds over a workspace: their averaged echoes, the detector's response, droplet radii."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from caliop.errors import CaliopError, cause_of, require_number
from caliop.io.radii import parse_radii, read_radii
from caliop.io.weak_shots import COUNTS, with_weak_shots
from caliop.noise.cells import Totals
from caliop.studies import cloud_sums
from caliop.studies.cloud_statistics import (
    depolarization_by_height,
    methods_compared,
    water_maps,
    water_regions,
)
from caliop.studies.cloud_tops import cloud_tops, land_echoes, land_echoes_by_surface
from caliop.studies.low_cloud import profile_at
from caliop.studies.slope import BIN_KM, checked_response
from caliop.studies.water_clouds import Radius, checked_radii, retrieve
from caliop.workspace.derive.derivation import ORIGINAL, TRACK, Derivation, Input, concatenate
from caliop.workspace.derive.executor import Report
from caliop.workspace.derive.results import Results
from caliop.workspace.derive.studies import NothingToStudyError
from caliop.workspace.jobs import Progress
from caliop.workspace.queries.selection import (
    cut_to_months,
    in_months,
    month_span,
    named_months,
    on_track,
    real_if_any,
)
from caliop.workspace.store.entries import LEVEL_1, Stamp
from caliop.workspace.store.files import atomic

FEWEST_ECHOES = 500
_NEEDS_LEVEL_1 = (
    "This study needs Level 1B of these months. Add some on the Data page, or with caliop ingest."
)
_CLOUD_LAYERS = Input(("333mMLay", "333mCLay", "01kmCLay", "05kmMLay", "05kmCLay"))  # finest first


def with_land_echoes(tops: xr.Dataset, l1: xr.Dataset) -> xr.Dataset:
    echo, count = land_echoes(l1)
    return tops.assign_attrs(land_echo=echo, land_echoes=count)


def _tops(l1: xr.Dataset, track: xr.Dataset, layers: xr.Dataset | None = None) -> xr.Dataset:
    return with_land_echoes(on_track(cloud_tops(l1, layers), track), l1)


def _all_tops(l1: xr.Dataset, track: xr.Dataset, layers: xr.Dataset) -> xr.Dataset:
    return _tops(l1, track, with_weak_shots(layers))


def _land(l1: xr.Dataset, track: xr.Dataset) -> xr.Dataset:
    own = profile_at(l1.time.values, track) >= 0  # The other shots count under another granule.
    if "land_water_mask" in l1:
        l1 = l1.assign(land_water_mask=l1.land_water_mask.where(own))
    return land_echoes_by_surface(l1)


def _merged(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    summed = "land_echo", "land_echoes", *COUNTS
    sums = {key: sum(part.attrs.get(key, 0) for part in parts) for key in summed}
    return concatenate(parts).assign_attrs(sums)


CLOUD_TOPS = Derivation("cloud-tops", 2, (ORIGINAL, TRACK), _tops, _merged)
OFFICIAL_CLOUD_TOPS = Derivation(
    "official-cloud-tops", 1, (ORIGINAL, TRACK, _CLOUD_LAYERS), _tops, _merged
)
ALL_OFFICIAL_TOPS = replace(OFFICIAL_CLOUD_TOPS, name="all-official-cloud-tops", compute=_all_tops)
LAND_ECHOES = Derivation("land-echoes", 1, (ORIGINAL, TRACK), _land, concatenate)
DERIVATIONS = CLOUD_TOPS, OFFICIAL_CLOUD_TOPS, ALL_OFFICIAL_TOPS, LAND_ECHOES


def _add_clouds(
    totals: Totals, tops: xr.Dataset, eta: float | None, radii: cloud_sums.Radii | None
) -> Totals:
    clouds = retrieve(
        tops,
        response=_responses(tops).used.values,
        multiple_scattering=eta,
        droplet_radius=radii.table if radii else cloud_sums.RADIUS,
    )
    return cloud_sums.add_water_clouds(totals, clouds)


_USUAL_ETA = 0.43
_CELLS = Derivation("water-cloud-cells", 1, (), _add_clouds, empty=cloud_sums.no_water_clouds)
STORED_SUMS = [_CELLS.using(_USUAL_ETA, None).of(CLOUD_TOPS)]


class WaterClouds:
    """Low water clouds. Months are written "2008-08", and None is the end of the record.

    A `version` is of Level 1B, by default the fullest. `wait` and `progress` are as in
    `Workspace.statistics`.
    """

    maps = staticmethod(water_maps)
    regions = staticmethod(water_regions)
    methods = staticmethod(methods_compared)
    by_height = staticmethod(depolarization_by_height)

    def __init__(self, results: Results) -> None:
        self._catalog, self._studies = results.catalog, results.studies
        self._sums, self._radii = results.study_sums, results.catalog.folder / "radii"

    def granules(self, version: str | None = None) -> pd.DataFrame:
        """The Level 1B that has or had single shots."""
        version = self._version(version)
        without = self._catalog.cached(self._without_originals, version)
        studied = frozenset(self._studies.studied(CLOUD_TOPS, without))
        return self._catalog.cached(self._with_shots, version, studied).copy(deep=False)

    def clouds(
        self,
        first: str | None = None,
        last: str | None = None,
        *,
        version: str | None = None,
        granule: str | None = None,
        official: bool = False,
        wait: bool = True,
        progress: Progress | None = None,
        weak_shots: bool = False,
        **settings: Any,
    ) -> xr.Dataset:
        """`water_cloud_extinction` with its `settings`, for some months or for one `granule`.

        Unlike that, it also holds the clouds up to 6 km and of any δ, which `quality` tells apart.
        With `official`, NASA's layers say which shots are cloud, and with `weak_shots` also those
        of a weak laser. The detector's response is what `response` gives for the same granules.
        """
        choice = first, last, granule, official, wait, progress, weak_shots
        tops = self._tops(self.granules(version), *choice)
        settings = {"response": _responses(tops).used.values} | settings
        found = retrieve(cut_to_months(tops, first, last), **settings)
        found.attrs = {k: v for k, v in found.attrs.items() if not k.startswith("land_echo")}
        return found

    def summed_maps(
        self,
        first: str | None = None,
        last: str | None = None,
        *,
        months: Iterable[str] | None = None,
        version: str | None = None,
        official: bool = False,
        weak_shots: bool = False,
        multiple_scattering: float | None = None,
        droplet_radius: Radius = 10.0,
        wait: bool = True,
        progress: Progress | None = None,
    ) -> xr.Dataset:
        """`maps` of `clouds` from monthly sums. Each month has the `response` of its own granules.

        The attributes `months_held` and `clouds_in_month` say which months have clouds.
        """
        granules = _chosen(self.granules(version), first, last)
        eta, (radii, factor) = multiple_scattering, _radii_and_factor(droplet_radius)
        if eta is not None:
            require_number("multiple_scattering", eta, 0.01, 1)

        def answer(eta: float | None) -> xr.Dataset:
            sums = _CELLS.using(eta, radii).of(_study(official, weak_shots))
            question = (named_months(months),), granules, month_span(first, last)
            return self._sums.answer(sums, cloud_sums.water_maps, *question, wait, progress)

        months = named_months(months)
        maps = answer(_USUAL_ETA)
        if maps.without_depolarization and eta != _USUAL_ETA:  # Only those clouds need an η.
            maps = answer(eta and float(eta))
        maps.extinction_hu.values *= factor
        return maps

    def response(
        self,
        version: str | None = None,
        simulated: bool | None = None,
        *,
        first: str | None = None,
        last: str | None = None,
        granule: str | None = None,
        official: bool = False,
        wait: bool = True,
        progress: Progress | None = None,
    ) -> xr.Dataset:
        """The `default`, the one `measured` on the land in these granules, and the one `used`.

        The attribute `land_echoes` counts the shots behind the measured one.
        """
        granules = self.granules(version)
        if simulated is not None:
            granules = granules[granules.simulated == simulated]
        try:
            return _responses(self._tops(granules, first, last, granule, official, wait, progress))
        except NothingToStudyError:
            return _responses(xr.Dataset(attrs={"simulated": int(bool(simulated))}))

    def land_responses(
        self,
        first: str | None = None,
        last: str | None = None,
        *,
        version: str | None = None,
        wait: bool = True,
        progress: Progress | None = None,
    ) -> xr.Dataset:
        """The `response` on (month, surface_type, polarization, below_peak), and its `echoes`.

        A response is the sum of the echoes of one IGBP class of land, scaled to a sum of 1 (Li et
        al. 2011, equation 3). The first question about a granule needs its original.
        """
        granules = in_months(self._catalog.granules(self._version(version), LEVEL_1), first, last)
        without = granules.index[granules.path == ""]
        studied = granules.index.isin(self._studies.studied(LAND_ECHOES, without))
        granules = real_if_any(granules[(granules.path != "") | studied])
        if granules.empty:
            raise NothingToStudyError(_NEEDS_LEVEL_1)
        table = self._studies.table(LAND_ECHOES, granules.index, wait, progress)
        return _by_month_and_surface(cut_to_months(table, first, last))

    def store(
        self,
        names: Iterable[str] | None = None,
        jobs: int | None = None,
        progress: bool = False,
        sums: bool = True,
    ) -> Report:
        """Keep the clouds of these granules, or of all, and then `store_sums`."""
        granules = self._catalog.granules()
        held = granules.index[(granules.kind == LEVEL_1) & (granules.path != "")]
        chosen = held if names is None else held.intersection([*names])
        report = self._studies.store(CLOUD_TOPS, chosen, jobs, progress)
        if sums:
            self.store_sums()
        return report

    def store_sums(self) -> None:
        """Keep the sums of our own layers' clouds, for each month whose clouds are all kept."""
        for sums, granules in self._usual_sums():
            self._sums.store(sums, granules)

    def radius_tables(self) -> list[str]:
        """The CSV files in the workspace's folder `radii`."""
        return sorted(file.stem for file in self._radii.glob("*.csv"))

    def radii(self, name: str) -> xr.DataArray:
        """One of the `radius_tables`, in µm on `time`, to pass as `droplet_radius`."""
        if name not in self.radius_tables():
            raise CaliopError(f"{self._radii}: has no table of droplet radii named {name!r:.60}")
        file = self._radii / f"{name}.csv"
        return self._catalog.memory.get(Stamp.of(file), partial(read_radii, file))

    def add_radii(self, file_name: str, content: bytes) -> str:
        """Keep a CSV file of time and droplet radius, under a name of its own that is returned."""
        parse_radii(content, file_name)
        stem = re.sub(r"[^\w-]+", "_", PurePath(file_name).stem)[:50] or "radii"
        file, number = self._radii / f"{stem}.csv", 1
        try:
            self._radii.mkdir(exist_ok=True)
            while file.exists() and file.read_bytes() != content:
                number += 1
                file = self._radii / f"{stem}-{number}.csv"
            with atomic(file) as temporary:
                temporary.write_bytes(content)
        except OSError as error:
            raise CaliopError(f"{file}: cannot be written: {cause_of(error)}") from error
        return file.stem

    def _version(self, version: str | None) -> str:
        return version or next(iter(self._catalog.versions()), "")

    def _usual_sums(self) -> Iterator[tuple[list[Derivation], pd.DataFrame]]:
        for version in self._catalog.versions():
            for _, own in self.granules(version).groupby("simulated"):
                yield STORED_SUMS, own

    def _without_originals(self, version: str) -> list[str]:
        granules = self._catalog.granules(version, LEVEL_1)
        return granules.index[granules.path == ""].tolist()

    def _with_shots(self, version: str, studied: frozenset[str]) -> pd.DataFrame:
        granules = self._catalog.granules(version, LEVEL_1)
        return granules[(granules.path != "") | granules.index.isin(studied)]

    def _tops(
        self,
        granules: pd.DataFrame,
        first: str | None,
        last: str | None,
        granule: str | None,
        official: bool,
        wait: bool,
        progress: Progress | None,
        weak_shots: bool = False,
    ) -> xr.Dataset:
        names = _chosen(granules, first, last, granule).index
        return self._studies.table(_study(official, weak_shots), names, wait, progress)


def _chosen(
    granules: pd.DataFrame, first: str | None, last: str | None, granule: str | None = None
) -> pd.DataFrame:
    granules = in_months(granules, first, last)
    granules = granules[granules.index == granule] if granule else real_if_any(granules)
    if granules.empty:
        raise NothingToStudyError(
            f"{granule}: has no single shots; choose another granule" if granule else _NEEDS_LEVEL_1
        )
    return granules


def _study(official: bool, weak_shots: bool) -> Derivation:
    return (ALL_OFFICIAL_TOPS if weak_shots else OFFICIAL_CLOUD_TOPS) if official else CLOUD_TOPS


def _radii_and_factor(radius: Radius) -> tuple[cloud_sums.Radii | None, float]:
    """Hu's extinction grows as the cube root of the radius, so only a table needs its own sums."""
    if not isinstance(given := checked_radii(radius), xr.DataArray):
        return None, float(np.cbrt(given / cloud_sums.RADIUS))
    content = given.time.values.astype("datetime64[ns]").tobytes()
    content += given.values.astype(float).tobytes()
    return cloud_sums.Radii(hashlib.sha256(content).hexdigest(), given), 1.0


def _below_peak() -> xr.Variable:
    depth = np.round(BIN_KM * np.arange(-1, checked_response(None).size - 1), 2)
    return xr.Variable("below_peak", depth, {"long_name": "depth below the peak", "units": "km"})


def _by_month_and_surface(table: xr.Dataset) -> xr.Dataset:
    months, month = np.unique(table.time.values.astype("datetime64[M]"), return_inverse=True)
    kinds, kind = np.unique(table.surface_type.values, return_inverse=True)
    count = np.zeros((months.size, kinds.size), int)
    sums = np.zeros((*count.shape, *table.echo.shape[1:]))
    np.add.at(count, (month, kind), table.echoes.values)
    np.add.at(sums, (month, kind), table.echo.values)
    whole = sums.sum(axis=-1, keepdims=True)
    coords = {
        "month": months.astype(str),
        "surface_type": ("surface_type", kinds, {"long_name": "IGBP surface type"}),
        "polarization": ["parallel", "perpendicular", "total"],
        "below_peak": _below_peak(),
    }
    shares = sums / np.where(whole > 0, whole, np.nan)
    variables = {
        "response": ([*coords], shares, {"long_name": "share of the echo", "units": "1"}),
        "echoes": ([*coords][:2], count, {"long_name": "number of echoes", "units": "1"}),
    }
    return xr.Dataset(variables, coords, table.attrs)


def _responses(tops: xr.Dataset) -> xr.Dataset:
    count, default = int(tops.attrs.get("land_echoes", 0)), checked_response(None)
    measured = tops.land_echo / tops.land_echo.sum() if count else np.full(default.size, np.nan)
    shares = {
        "default": ("response measured on real echoes of the sea", default),
        "measured": ("response measured on the land in these granules", measured),
        "used": ("response in use", measured if count >= FEWEST_ECHOES else default),
    }
    below = _below_peak()
    variables = {
        name: (below.dims, values, {"long_name": text, "units": "1"})
        for name, (text, values) in shares.items()
    }
    labels = {key: value for key, value in tops.attrs.items() if key in ("simulated", "old")}
    return xr.Dataset(variables, {"below_peak": below}, {"land_echoes": count} | labels)
