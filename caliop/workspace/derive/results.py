"""All that questions need of a workspace: its granules, and what is derived from them."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from caliop.errors import CaliopError
from caliop.instrument import SHOTS_PER_FRAME
from caliop.io.granule import open_granule
from caliop.workspace.derive.cluster import Cluster
from caliop.workspace.derive.derivation import Derivation
from caliop.workspace.derive.executor import Executor
from caliop.workspace.derive.granules import Updates, is_old, old_note
from caliop.workspace.derive.studies import Studies
from caliop.workspace.derive.study_sums import StudySums
from caliop.workspace.derive.sums import Sums
from caliop.workspace.derive.tracks import TrackIndex
from caliop.workspace.jobs import Jobs
from caliop.workspace.store.catalog import Catalog
from caliop.workspace.store.entries import LEVEL_1, Entry, Stamp, kind_of
from caliop.workspace.store.files import read_profiles


class Results:
    def __init__(
        self,
        catalog: Catalog,
        cluster: Cluster | None,
        standing: Sequence[Sequence[Derivation]],
        of_studies: Sequence[Derivation],
    ) -> None:
        self.catalog, self.executor, self.jobs = catalog, Executor(cluster), Jobs()
        shared = catalog, self.executor, self.jobs
        self.tracks = TrackIndex(catalog)
        self.updates = Updates(*shared)
        self.sums = Sums(*shared, self.updates, standing, of_studies)
        self.studies = Studies(*shared, self.updates)
        self.study_sums = StudySums(catalog, self.jobs, self.updates, self.sums, self.studies)

    def stored(self, name: str) -> xr.Dataset:
        """A granule's own file, which is first brought up to date if that is possible."""
        while self.updates.ensure([entry := self.catalog.entry(name)]):
            pass
        try:
            stamp = Stamp.of(entry.file)
        except OSError:
            return read_profiles(entry.file)  # which says what is wrong
        granule = self.catalog.memory.get(stamp, partial(_read_only, entry.file))
        return granule.assign_attrs(old_note(is_old(entry)))

    def shots(self, name: str) -> xr.Dataset:
        """The original of a Level 1B granule."""
        entry = self.level1(name)
        if entry.path is None:
            raise CaliopError(f"{name}: was made at 5 km and has no single shots")
        if not (stamp := self.updates.original_of(entry)):
            raise CaliopError(
                f"{entry.path}: has moved or is gone; for single shots, ingest it where it is now"
            )
        return self.catalog.memory.get((entry, stamp), partial(self._opened, name, stamp)).copy()

    def level1(self, name: str) -> Entry:
        entry = self.catalog.entry(name)
        if entry.kind != LEVEL_1:
            raise CaliopError(f"{name}: is {entry.product}, not Level 1B; ask for its `product`")
        return entry

    def orphans(self) -> list[Path]:
        return self.sums.orphans() + self.studies.orphans()

    def _opened(self, name: str, stamp: Stamp) -> xr.Dataset:
        shots, profiles = open_granule(stamp.path), self.stored(name)
        middle = profiles.first_shot.values + SHOTS_PER_FRAME // 2
        if not np.array_equal(shots.time.values.take(middle, mode="clip"), profiles.time.values):
            raise CaliopError(f"{stamp.path}: has changed since it was ingested; ingest it again")
        return shots


def _read_only(file: Path) -> xr.Dataset:
    granule = read_profiles(file)
    for name in granule.variables.keys() - granule.indexes.keys():
        variable = granule.variables[name]
        if kind_of(granule) == LEVEL_1 or "altitude" not in variable.dims:  # The rest is lazy.
            variable.values.flags.writeable = False
    return granule
