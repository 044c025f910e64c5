"""A folder of 5 km profiles, with their catalog and summaries."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from caliop.climatology.place import AnyPlace
from caliop.detection.thresholds import AnyThresholds
from caliop.errors import CaliopError, cause_of
from caliop.html_table import html_table
from caliop.io.weak_shots import with_weak_shots
from caliop.noise.orbit import along_orbit
from caliop.workspace.derive.cluster import Cluster
from caliop.workspace.derive.executor import Report
from caliop.workspace.derive.pairing import partners
from caliop.workspace.derive.results import Results
from caliop.workspace.intake.ingest import ingest_files, remove_granule
from caliop.workspace.intake.paths import Paths
from caliop.workspace.notes.places import Places
from caliop.workspace.notes.presets import Presets
from caliop.workspace.notes.reviews import Marks, Reviews
from caliop.workspace.queries import above_cloud, detections, statistics, water_clouds
from caliop.workspace.queries.above_cloud import AboveCloud
from caliop.workspace.queries.climatologies import Climatologies
from caliop.workspace.queries.contributors import Contributors
from caliop.workspace.queries.official import Official
from caliop.workspace.queries.own_layers import OwnLayers
from caliop.workspace.queries.points import Points
from caliop.workspace.queries.tracks import Tracks
from caliop.workspace.queries.validation import Validation
from caliop.workspace.queries.water_clouds import WaterClouds
from caliop.workspace.store import absolute
from caliop.workspace.store.catalog import Catalog
from caliop.workspace.store.entries import LEVEL_1


class Workspace:
    """All that has been computed from granules, kept in `folder`, which is made if it is new.

    Threads and processes may share one. A `version` is written "4.51", and None means all.
    With the address of a Dask `scheduler`, ingests and long recomputations run on its workers.
    """

    def __init__(self, folder: str | os.PathLike[str], *, scheduler: str | None = None) -> None:
        self.folder = absolute(folder)
        cluster = None if scheduler is None else Cluster(scheduler, self.folder)
        if cluster:
            cluster.worker_count()  # A wrong address is told at once.
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else cause_of(error)
            raise CaliopError(f"{folder}: cannot be a workspace: {cause}") from error
        self._catalog = Catalog(self.folder)
        self._cached = self._catalog.cached
        self._tracks = Tracks(self._catalog)
        standing = statistics.STANDING, detections.standing()
        of_studies = above_cloud.STORED_SUMS + water_clouds.STORED_SUMS
        self._results = results = Results(self._catalog, cluster, standing, of_studies)
        self.statistics = statistics.Statistics(results.sums)
        self.detections = detections.Detections(results)
        self.points = Points(results)
        self.contributors = Contributors(results, self._tracks)
        self.official = Official(results)
        self.climatologies = Climatologies(results, self._tracks)
        self.own_layers = OwnLayers(results)
        self.above_cloud = AboveCloud(results)
        self.water_clouds = WaterClouds(results)
        self.validation = Validation(results)
        self.presets = Presets(self._catalog)
        self.places = Places(self._catalog)
        self.reviews = Reviews(self._catalog.database)
        self.marks = Marks(self._catalog.database)

    def __repr__(self) -> str:
        return f"Workspace({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        granules, rows = self.granules(), []
        for (product, version, simulated), held in granules.groupby(
            ["product", "version", "simulated"]
        ):
            days = f"{held.start.min():%Y-%m-%d}", f"{held.end.max():%Y-%m-%d}"
            origin = "simulated" if simulated else "real"
            rows.append((product, version, origin, f"{len(held):,}", *days))
        summary = (
            f"Granules: {len(granules):,}. Months of Level 1B: {len(self.months())}. "
            f"Files that failed: {len(self.failures()):,}."
        )
        columns = "Product", "Version", "Data", "Granules", "From", "To"
        return html_table(f"Workspace {self.folder}", summary, columns, rows)

    def ingest(self, paths: Paths, jobs: int | None = None, progress: bool = False) -> Report:
        """Add the granules in files, folders or globs, in `jobs` processes (default: all cores).

        Only new work is done. A file that cannot be used is reported in the result's `failed` and
        stops no other. Raises `CaliopError` if `paths` lead to no file at all.
        """
        return ingest_files(self._results, paths, jobs, progress)

    def remove(self, name: str) -> None:
        """Take a granule out, and out of every sum. Its original is left alone."""
        remove_granule(self._results, name)

    def occurrence(
        self,
        thresholds: AnyThresholds,
        first: str | None = None,
        last: str | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """What `detect` finds from month `first` to `last`, by 2° of latitude and by level.

        The result and the options are those of `detections.occurrence`.
        """
        return self.detections.occurrence(thresholds, first, last, **options)

    def climatology(
        self,
        place: AnyPlace | None = None,
        first: str | None = None,
        last: str | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """How often Level 2 finds each kind in a place, or anywhere, from month `first` to `last`.

        On (month, period, kind, altitude), with the feature mask's 545 bins from the top down:

        - `found`: the shots that have the kind: "cloud", "ice", "cirrus", "aerosol", "dust", …
          The coordinate `group` says whether it is cloud, aerosol, stratospheric or no_signal.
        - `observed`, without `kind`: the shots that have clear air or a feature.
        - `searched`: the same as `observed`, except that it leaves out products that do not report
          the kind, and that for "no_signal" it includes those cells.
        - `occurrence`: `found / searched`, from 0 to 1. It is NaN where there are no data.
        - `uncertainty`: its standard error over passes, which is NaN with fewer than two.
        - `passes`, on (month, period).

        Where 05kmAPro is held, the variables of `climatologies.extinction` come with them.
        `climatologies` has the options (`version`, `source`, `weak_shots`), and the same counts by
        pass, on a map and by granule.
        """
        return self.climatologies.with_extinction(place, first, last, **options)

    def sensitivity(
        self,
        thresholds: AnyThresholds,
        first: str | None = None,
        last: str | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """What `caliop.sensitivity` gives, from a sample of the clear air of these months.

        The options are those of `detections.sensitivity`.
        """
        return self.detections.sensitivity(thresholds, first, last, **options)

    def overpasses(
        self,
        place: AnyPlace,
        first: str | None = None,
        last: str | None = None,
        *,
        version: str | None = None,
    ) -> pd.DataFrame:
        """One row for each pass with a 5 km profile in the place, whichever products hold it.

        `time`, `distance` (km), `period`, `latitude` and `longitude` are those of the profile
        nearest to the place's centre, and `start` and `end` the times of the first and the last.
        `granules` lists Level 1B first, then masks, layers and profiles. No granule is opened.
        """
        return self._tracks.overpasses(self.places.find(place), first, last, version)

    @property
    def revision(self) -> int:
        """A number that grows with every change to the catalog, by any process."""
        return self._catalog.database.changes

    def granules(self, version: str | None = None, kind: str | None = None) -> pd.DataFrame:
        """One row for each granule of any `product`, by `name` and in order of time.

        `kind` is as from `open_granule`: "backscatter" for Level 1B.
        `start` and `end` are UTC, `period` is day, night or mixed, and `is_scene` tells whether
        the `profiles` lie close enough to be drawn as a curtain. `path` is the original's.
        """
        return self._catalog.granules(version, kind).copy(deep=False)

    def versions(self) -> list[str]:
        """Product versions that have Level 1B granules, the fullest first."""
        return self._catalog.versions()

    def months(self, version: str | None = None) -> list[str]:
        """The months that have any Level 1B, in order and written "2008-01"."""
        return sorted(
            {m.month for m in self._catalog.month_stamps() if version in (None, m.version)}
        )

    def coverage(self, version: str | None = None, product: str = "L1") -> pd.DataFrame:
        """The number of 5 km profiles by `day` and by `night`, for each UTC date that has any."""
        return self._catalog.coverage(version, product)

    def failures(self) -> pd.DataFrame:
        """The `path`, `cause` and `time` (UTC) of each file whose last ingest failed."""
        return self._catalog.failures()

    def profiles(self, name: str) -> xr.Dataset:
        """A granule at 5 km, with what `estimate_noise` and `fit_alpha` give, except `kept`.

        The arrays are shared and read-only: `copy(deep=True)` gives ones that can be changed.
        """
        return self._results.stored(self._results.level1(name).name)

    def orbit(self, name: str) -> xr.Dataset:
        """`sigma` of each 5 km profile over the best covered orbit that includes this granule.

        `stratospheric_layer` marks a layer above 19 km, and `anomaly` the South Atlantic Anomaly.
        """
        granules = self.granules(self._results.level1(name).version, LEVEL_1)
        joined = granules[granules.is_scene] if granules.is_scene[name] else granules.loc[[name]]
        return along_orbit(joined, name, self.profiles)

    def product(self, name: str, *, weak_shots: bool = False) -> xr.Dataset:
        """A granule of Level 2 or a flight, as from `open_granule`, from the workspace's copy.

        With `weak_shots`, Level 2's records with weak laser shots count as `observed`.
        """
        if self._catalog.entry(name).kind == LEVEL_1:
            raise CaliopError(f"{name}: is Level 1B; ask for its `profiles` or its `shots`")
        return with_weak_shots(self._results.stored(name), weak_shots)

    def paired(self, name: str, products: Sequence[str] = ()) -> pd.DataFrame:
        """The rows of `granules` that share shots with this granule, the nearest version first.

        With `products`, only those count, and within a version they come in that order.
        """
        catalog = self._catalog
        found = catalog.cached(partners, catalog, catalog.entry(name), tuple(products))
        return catalog.granules().loc[[each.name for each in found]]

    def shots(self, name: str) -> xr.Dataset:
        """The original granule, as from `open_granule`. It must still be where it was ingested."""
        return self._results.shots(name)
