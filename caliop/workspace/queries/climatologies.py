"""How often Level 2 finds each kind of cloud and aerosol in a place."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Unpack

import pandas as pd
import xarray as xr

from caliop.climatology import counts
from caliop.climatology.extinction import ExtinctionByMonth, ExtinctionByPass
from caliop.climatology.passes import in_passes
from caliop.climatology.place import AnyPlace
from caliop.climatology.tables import Heights, Table, weights_between
from caliop.errors import CaliopError, require_number
from caliop.instrument import PERIODS
from caliop.workspace.derive import sums
from caliop.workspace.derive.results import Results
from caliop.workspace.derive.studies import Plan
from caliop.workspace.notes.places import Places
from caliop.workspace.queries.level2_records import (
    AEROSOL_PROFILES,
    Reader,
    Selection,
    is_quick,
    plans_of,
    select,
)
from caliop.workspace.queries.tracks import Tracks

MakeTable = Callable[[Reader], Table]

_WORLD = -180, -90, 180, 90
_DEGREES = 0.05, 0.1, 0.25, 0.5, 1, 2
_CELLS_ACROSS = 30


class Options(sums.Options, total=False):
    weak_shots: bool
    source: str | None


class Climatologies:
    """Level 2 in a `place`, or with None everywhere, from month `first` to `last`.

    All questions take these options:

    - `version`: by default the one with most shots there. Versions are never added together.
    - `source`: "nasa", or "own" for our stored layers. The default is NASA's, if there is any.
    - `weak_shots`: whether NASA's records with weak laser shots count. By default they do not.
    - `wait` and `progress`, as elsewhere.

    Results have the attributes `version`, `versions` (all that are held there), `source`,
    `simulated`, `sources` (the granules that were counted), `left_out` (why some were not),
    `level2_profiles` (the records in the place) and `unobserved_profiles` (the weak ones).
    """

    def __init__(self, results: Results, tracks: Tracks) -> None:
        self._results, self._catalog, self._tracks = results, results.catalog, tracks

    def by_month(
        self,
        place: AnyPlace | None = None,
        first: str | None = None,
        last: str | None = None,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """The counts of `Workspace.climatology`, without its extinction."""
        chosen = self._select(place, first, last, options)
        table = partial(counts.ByMonth, chosen.kinds, chosen.months)
        return self._answer(chosen, "by month", lambda _: table(), options)

    def with_extinction(
        self,
        place: AnyPlace | None = None,
        first: str | None = None,
        last: str | None = None,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """See `Workspace.climatology`."""
        found = self.by_month(place, first, last, **options)
        chosen = self._select(place, first, last, options)
        products = self._catalog.granules()["product"]
        if not (names := products[[*chosen.names]].loc[lambda p: p == AEROSOL_PROFILES]).size:
            return found
        means = self._extinction(chosen._replace(names=tuple(names.index)), options)
        zeros = {name: 0 for name, values in means.items() if values.dtype.kind == "i"}
        axes = {"month": found.month.values, "kind": found.kind.values}
        found = found.assign(means.drop_vars("group").reindex(axes, fill_value=zeros).data_vars)
        for name in ("sources", "left_out", "screens_not_applied"):
            if name in means.attrs:
                found.attrs[name] = [*dict.fromkeys(found.attrs.get(name, []) + means.attrs[name])]
        return found

    def extinction(
        self,
        place: AnyPlace | None = None,
        first: str | None = None,
        last: str | None = None,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """Screened means of 05kmAPro at 532 nm, on (month, period) and the kinds of aerosol.

        `extinction` (kind, altitude) and `optical_depth` (kind) each have an `…_uncertainty` over
        the `extinction_passes`. Clear air and the other kinds count as 0, so the subtypes add up
        to "aerosol". `samples` (altitude) counts the cells in the mean. Of the `aerosol_samples`,
        each `screen` has `removed` some, and `unscreened_optical_depth` is what there would be
        without any. The attribute `screens_not_applied` names those that a file had no data for.
        """
        chosen = self._select(place, first, last, options, AEROSOL_PROFILES)
        return self._extinction(chosen, options)

    def extinction_passes(
        self,
        kind: str,
        place: AnyPlace | None = None,
        first: str | None = None,
        last: str | None = None,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """As `passes`, with the `extinction_sum` and the `samples` of a kind of aerosol."""
        chosen = self._select(place, first, last, options, AEROSOL_PROFILES)
        own = chosen.kinds.aerosols.only(kind)
        found = self._answer(
            chosen, ("extinction", kind), lambda r: ExtinctionByPass(own, r.screened), options
        )
        return found.assign_attrs(feature=kind)

    def kinds(
        self,
        place: AnyPlace | None = None,
        first: str | None = None,
        last: str | None = None,
        **options: Unpack[Options],
    ) -> dict[str, str]:
        """The group of each kind, by its name. Subtypes depend on the version. Nothing is read."""
        kinds = self._select(place, first, last, options).kinds
        return dict(zip(kinds.names, kinds.groups, strict=True))

    def passes(
        self,
        kind: str,
        place: AnyPlace | None = None,
        first: str | None = None,
        last: str | None = None,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """`found` and `searched` on (overpass, altitude), for `caliop.pool_passes`.

        Each pass has its `granule` and `period`, and the `time`, `latitude` and `longitude` of
        its middle.
        """
        chosen = self._select(place, first, last, options)
        table = partial(counts.ByPass, chosen.kinds.only(kind))
        return self._answer(chosen, ("by pass", kind), lambda _: table(), options).assign_attrs(
            feature=kind
        )

    def map(
        self,
        kind: str,
        place: AnyPlace | None = None,
        first: str | None = None,
        last: str | None = None,
        *,
        altitude: Heights = None,
        degrees: float | None = None,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """`found`, `searched`, `occurrence` and `passes` on (period, latitude, longitude).

        Only the bins between two heights in km count, if `altitude` is given, and each once for
        every 30 m of its thickness. Cells are `degrees` wide: by default 2°, or less in a small
        place. Across the date line, longitudes exceed 180°.
        """
        chosen, bins = self._select(place, first, last, options), weights_between(altitude)
        west, south, east, north = bounds = chosen.place.bounds if chosen.place else _WORLD
        if degrees is None:
            wanted = max(east - west, north - south) / _CELLS_ACROSS
            degrees = next((each for each in _DEGREES if each >= wanted), _DEGREES[-1])
        require_number("degrees", degrees, max(east - west, north - south) / 2000, 90)
        table = partial(counts.OnMap, chosen.kinds.only(kind), bins, bounds, degrees)
        found = self._answer(
            chosen, ("map", kind, bins.tobytes(), degrees), lambda _: table(), options
        )
        return found.assign_attrs(feature=kind)

    def zonal(
        self,
        kind: str,
        place: AnyPlace | None = None,
        first: str | None = None,
        last: str | None = None,
        *,
        degrees: float = 2,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """As `map`, on (period, latitude, altitude), over the bands of `degrees` that are held."""
        if degrees not in _DEGREES[2:]:
            raise CaliopError(f"degrees must be one of {_DEGREES[2:]}, not {degrees!r:.60}")
        chosen = self._select(place, first, last, options)
        table = partial(counts.ByLatitude, chosen.kinds.only(kind), degrees)
        found = self._answer(chosen, ("zonal", kind, degrees), lambda _: table(), options)
        return found.assign_attrs(feature=kind)

    def contributors(
        self,
        kind: str,
        place: AnyPlace | None = None,
        first: str | None = None,
        last: str | None = None,
        *,
        altitude: Heights = None,
        period: str | None = None,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """The granules behind a count, one row for each pass, with those that give most first.

        The columns are `granule`, `period`, `found`, `searched`, `occurrence`, the `share` of all
        that was found, and the `time`, `latitude` and `longitude` of a record amid the finds. For
        a cell of a map, the `place` is the cell's box. Give the `version` of the statistic.
        """
        if period not in (None, *PERIODS):
            raise CaliopError(f"period must be day, night or None, not {period!r:.60}")
        chosen, bins = self._select(place, first, last, options), weights_between(altitude)
        table = partial(counts.ByGranule, chosen.kinds.only(kind), bins)
        rows = self._answer(
            chosen, ("by granule", kind, bins.tobytes()), lambda _: table(), options
        )
        names = "granule time period latitude longitude found searched occurrence".split()  # noqa: SIM905
        frame = pd.DataFrame({name: rows[name].values for name in names})
        frame = frame[frame.period == period] if period else frame
        frame = frame.assign(share=frame.found / max(frame.found.sum(), 1))
        return frame.sort_values(["found", "time"], ascending=[False, True], ignore_index=True)

    def _extinction(self, chosen: Selection, options: Options) -> xr.Dataset:
        table = partial(ExtinctionByMonth, chosen.kinds.aerosols, chosen.months)
        return self._answer(chosen, "extinction", lambda reader: table(reader.screened), options)

    def _select(
        self,
        place: AnyPlace | None,
        first: str | None,
        last: str | None,
        options: Options,
        product: str | None = None,
    ) -> Selection:
        if unknown := options.keys() - Options.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        place = None if place is None else Places(self._catalog).find(place)
        sums.month_range(first, last)
        wanted = options.get("version"), options.get("source"), bool(options.get("weak_shots"))
        return self._catalog.cached(
            select, self._catalog, self._tracks, place, first, last, *wanted, product
        )

    def _answer(
        self, chosen: Selection, question: Hashable, table: MakeTable, options: Options
    ) -> xr.Dataset:
        memory = self._catalog.memory
        wait, progress = options.get("wait", True), options.get("progress")
        request = self._catalog.database.revision, chosen, question
        while (found := memory.find(request)) is None:
            plans = plans_of(self._results, chosen, wait, progress)
            work = partial(self._work, request, chosen, plans, table)
            self._results.jobs.run(request, work, wait or is_quick(plans), progress)
        return found.copy()

    def _work(
        self, request: Hashable, chosen: Selection, plans: list[Plan], make: MakeTable
    ) -> Iterator[float]:
        table = make(reader := Reader(self._results, chosen, plans))
        for own in in_passes(reader):
            table.add(own)
            yield reader.done / len(plans)
        found = table.result().assign_attrs(reader.attrs())
        for variable in found.data_vars.values():
            variable.values.flags.writeable = False
        self._catalog.memory.get(request, lambda: found)
