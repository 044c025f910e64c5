"""Which records of Level 2 answer a question about a place, with each shot once."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from caliop.climatology import screens
from caliop.climatology.columns import (
    ALTITUDE,
    MASK_ARRAYS,
    REJECTED,
    VARIABLES,
    WEAK,
    Columns,
    columns_of,
)
from caliop.climatology.kinds import Kinds, kinds_of
from caliop.climatology.place import Place
from caliop.climatology.tables import Months
from caliop.errors import CaliopError
from caliop.instrument import SHOT_SECONDS
from caliop.layers.find import FLAG_VERSION
from caliop.workspace.derive.derivation import Derivation, Input
from caliop.workspace.derive.granules import old_note
from caliop.workspace.derive.results import Results
from caliop.workspace.derive.studies import Plan
from caliop.workspace.jobs import Progress
from caliop.workspace.queries.selection import in_months, real_if_any
from caliop.workspace.queries.tracks import Tracks
from caliop.workspace.store.catalog import Catalog
from caliop.workspace.store.entries import OWN_LAYERS, Entry, among
from caliop.workspace.store.files import read_mask_runs

COLUMNS = Derivation("columns", 1, (Input(variables=VARIABLES),), columns_of)
_AEROSOL = Input(("05kmALay",), variables=VARIABLES, optional=True, every=True, same_version=True)
_WITH_AEROSOL = Derivation("columns", 1, (*COLUMNS.inputs, _AEROSOL), columns_of)
SCREENED = Derivation("screened", 1, (Input(variables=screens.VARIABLES),), screens.screened)

QUICK_GRANULES, _QUICK_SPAN = 400, 10 * 3600 * 10**9  # nanoseconds of track
AEROSOL_PROFILES = "05kmAPro"
SOURCES = {
    "nasa": (
        *("VFM", "05kmMLay", "05kmAPro", "05kmCPro", "05kmCLay", "01kmMLay", "333mMLay"),
        *("01kmCLay", "333mCLay", "05kmALay", "01kmALay", "333mALay"),
    ),
    "own": (OWN_LAYERS,),
}
"""Of several products that hold a shot, the first in these lists gives it."""
_NEEDED = {
    None: "a climatology needs Level 2: NASA's masks, layers or profiles, or `ingest --layers`",
    "nasa": "a climatology of NASA's Level 2 needs its feature masks, layers or profiles",
    "own": "a climatology of our own layers needs them stored, by `caliop ingest --layers`",
    AEROSOL_PROFILES: "mean extinction needs NASA's 5 km aerosol profiles (05kmAPro)",
}


class Selection(NamedTuple):
    """The granules of one source and version that may have records in a place and some months."""

    place: Place | None
    months: Months
    weak_shots: bool
    source: str
    version: str
    simulated: bool
    versions: tuple[str, ...]
    names: tuple[str, ...]

    @property
    def kinds(self) -> Kinds:
        return kinds_of(FLAG_VERSION if self.source == "own" else self.version)

    def holds(self, columns: Columns) -> np.ndarray:
        first, last = self.months
        inside = np.isfinite(columns.latitude + columns.longitude)
        if self.place:
            inside &= self.place.contains(columns.latitude, columns.longitude)
        if first is not None:
            inside &= columns.time >= first
        if last is not None:
            inside &= columns.time < last + 1
        return inside


def select(
    catalog: Catalog,
    tracks: Tracks,
    place: Place | None,
    first: str | None,
    last: str | None,
    version: str | None,
    source: str | None,
    weak_shots: bool,
    product: str | None,
) -> Selection:
    """With `product`, only its granules are chosen."""
    if source not in (None, *SOURCES):
        raise CaliopError(f'source must be "nasa", "own" or None, not {source!r:.60}')
    granules = catalog.granules()
    products = SOURCES[source] if source else SOURCES["nasa"] + SOURCES["own"]
    products = tuple(each for each in products if product in (None, each))
    if (held := granules[granules["product"].isin(products)]).empty:
        raise CaliopError(_NEEDED[product or source])
    if version is not None and (held := held[held.version == version]).empty:
        versions = ", ".join(sorted({*granules.version[granules["product"].isin(products)]}))
        what = product or "Level 2"
        raise CaliopError(f"there is no {what} of version {version!r:.60}, only {versions}")
    here = tracks.touching(place, first, last) if place else in_months(granules, first, last)
    here = here[here["product"].isin(products)]
    versions_here = tuple(sorted({*here.version}))
    here = real_if_any(here if version is None else here[here.version == version])
    known = real_if_any(held) if here.empty else here
    source = source or ("own" if (known["product"] == OWN_LAYERS).all() else "nasa")
    known = known[known["product"].isin(SOURCES[source])]
    version = version or _fullest(known)
    here = here[(here.version == version) & here["product"].isin(SOURCES[source])]
    start, stop = (np.datetime64(each, "M") if each else None for each in (first, last))
    labels = source, version, bool(known.simulated.all()), versions_here
    return Selection(place, (start, stop), weak_shots, *labels, tuple(here.index))


def plans_of(
    results: Results, chosen: Selection, wait: bool, progress: Progress | None
) -> list[Plan]:
    """A plan for each granule's columns, in order of time."""
    is_cloud = (
        results.catalog.granules()["product"][[*chosen.names]].str.endswith("CLay").to_numpy()
    )
    names = np.array(chosen.names, object)
    plans = results.studies.plans(COLUMNS, tuple(names[~is_cloud]), wait, progress)
    plans += results.studies.plans(_WITH_AEROSOL, tuple(names[is_cloud]), wait, progress)
    return sorted(plans, key=lambda plan: plan.entry.start)


def is_quick(plans: list[Plan]) -> bool:
    """Whether all is stored and can be counted in a second or two, which needs no progress bar."""
    return (
        len(plans) <= QUICK_GRANULES
        and sum(2 * plan.entry.reach * plan.entry.profiles for plan in plans) <= _QUICK_SPAN
        and all(plan.entry.kind == "mask" or plan.file.exists() for plan in plans)
    )


def _columns(plan: Plan) -> Columns:
    """A mask is stored as runs already, so nothing more is kept for it."""
    if plan.entry.kind == "mask":
        runs, arrays = read_mask_runs(plan.entry.file, MASK_ARRAYS)
        if runs.bins == ALTITUDE.size:
            return Columns.of_mask(runs, arrays)
    return Columns.of(plan.result())


def _covers(entry: Entry, other: Entry) -> bool:
    """Whether a granule has all the shots of another, which then need not be read."""
    is_within = entry.start - entry.reach <= other.start and other.end <= entry.end + entry.reach
    return is_within and entry.end - entry.start < 2 * entry.reach * (entry.profiles - 0.5)


def _fullest(granules: pd.DataFrame) -> str:
    """The version whose fullest product spans most time. Of equals, the newest."""
    spans = (granules.end - granules.start).dt.total_seconds()
    seconds = spans.groupby([granules.version, granules["product"]]).sum().groupby(level=0).max()
    return str(seconds.index[seconds >= 0.99 * seconds.max()].max())


class Reader:
    """Gives each granule's records in turn, and which of them count."""

    def __init__(self, results: Results, chosen: Selection, plans: list[Plan]) -> None:
        self._results, self._chosen, self._plans = results, chosen, plans
        self._starts = np.array([plan.entry.start - plan.entry.reach for plan in plans], np.int64)
        self._ends = np.array([plan.entry.end + plan.entry.reach for plan in plans], np.int64)
        self._longest = (self._ends - self._starts).max(initial=0) + 10**9
        self.done = self._records = self._weak = self._old = 0
        self._sources: list[str] = []
        self._left_out: dict[str, str] = {}
        self._not_applied: set[str] = set()

    def __iter__(self) -> Iterator[tuple[str, Columns, np.ndarray]]:
        # A record of our own layers that is not observed has nothing to keep.
        lost = REJECTED if self._chosen.weak_shots and self._chosen.source == "nasa" else WEAK
        for index, plan in enumerate(self._plans):
            self.done = index
            preferred = self._preferred_to(index)
            if any(_covers(other.entry, plan.entry) and self._read(other) for other in preferred):
                continue
            if not (columns := self._read(plan)):
                continue
            used = self._chosen.holds(columns)
            for other in preferred if used.any() else ():
                if better := self._read(other):
                    reach = round(max(columns.shots, better.shots) * SHOT_SECONDS / 2 * 1e9)
                    used &= ~among(columns.time.view(np.int64), better.time.view(np.int64), reach)
            is_lost = used & (columns.state & lost > 0)
            self._records += int(used.sum())
            self._weak += int(is_lost.sum())
            if (used := used & ~is_lost).any():
                self._sources.append(plan.entry.name)
                self._old += plan.is_old
                yield plan.entry.name, columns, used

    def screened(self, name: str) -> xr.Dataset | None:
        """An aerosol profile product after the screens, or None if it cannot be screened."""
        plan = self._results.studies.plan(SCREENED, self._results.catalog.entry(name))
        try:
            cells = self._results.catalog.memory.get(plan.file, plan.result)
        except CaliopError as error:
            self._left_out[name] = str(error)
            return None
        self._not_applied |= {*cells.attrs["not_applied"].split()}
        return cells

    def attrs(self) -> dict[str, object]:
        chosen = self._chosen
        return {
            "place": str(chosen.place or ""),
            "source": chosen.source,
            "version": chosen.version,
            "versions": [*chosen.versions],
            "simulated": int(chosen.simulated),
            "sources": [name for name in self._sources if name not in self._left_out],
            "left_out": [*self._left_out.values()],
            "level2_profiles": self._records,
            "unobserved_profiles": self._weak,
            **({"screens_not_applied": sorted(self._not_applied)} if self._not_applied else {}),
            **old_note(self._old),
        }

    def _preferred_to(self, index: int) -> list[Plan]:
        """The granules of better products whose spans meet that of one granule."""
        order, own = SOURCES[self._chosen.source], self._plans[index].entry
        near = self._starts.searchsorted([own.start - self._longest, own.end + 10**9])
        return [
            self._plans[other]
            for other in range(*near)
            if self._ends[other] > self._starts[index]
            and order.index(self._plans[other].entry.product) < order.index(own.product)
        ]

    def _read(self, plan: Plan) -> Columns | None:
        """None if the granule is damaged, so that another product may give its shots."""
        if plan.entry.name in self._left_out:
            return None
        try:
            return self._results.catalog.memory.get(plan.file, partial(_columns, plan))
        except CaliopError as error:
            self._left_out[plan.entry.name] = str(error)
            return None
