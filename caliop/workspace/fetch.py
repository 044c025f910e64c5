"""Download granules into a workspace a few at a time, so that the originals need not pile up."""

import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from filelock import FileLock, Timeout

from caliop.errors import CaliopError, cause_of
from caliop.layers.settings import LayerSettings
from caliop.workspace.derive.executor import Report
from caliop.workspace.derive.progress_bar import Bar, progress_bar
from caliop.workspace.intake.earthdata import Earthdata, LoginError, Remote, unfinished
from caliop.workspace.queries.above_cloud import derivation_for
from caliop.workspace.queries.water_clouds import CLOUD_TOPS
from caliop.workspace.store.entries import LEVEL_1, OWN_PREFIX, Entry
from caliop.workspace.store.results import is_from_original
from caliop.workspace.workspace import Workspace

DOWNLOADS = "downloads"
_BATCH = 8
_MOST_FAILURES_IN_A_ROW = 5  # Then the network is down, or the service.
_LOCK = ".fetch.lock"


@dataclass(frozen=True)
class Fetch:
    """An original is discarded only when it is ingested, with any `layers` and `low_clouds`."""

    workspace: Workspace
    folder: Path
    """Where the originals go."""
    discard: bool = False
    jobs: int | None = None
    layers: LayerSettings | None = None
    low_clouds: bool = False

    def lacking(self, found: Iterable[Remote]) -> list[Remote]:
        """The granules with something left to compute, each once and in order of orbit.

        A subset has its granule's name in the catalog, so the names of the files are compared.
        """
        granules = self.workspace.granules()
        by_file = {Path(path).name: name for name, path in granules.path.items()}
        done, level1 = {*granules.index}, {*granules.index[granules.kind == LEVEL_1]}
        if self.layers:
            done -= level1 - {name for name in level1 if OWN_PREFIX + name in granules.index}
        if self.low_clouds:
            done -= level1 - self.workspace._results.studies.studied(CLOUD_TOPS, level1)
        lacking, remotes, orbits = {}, {remote.name: remote for remote in found}, set()
        for remote in remotes.values():
            fetched = self.workspace._catalog.showing(file := self.folder / remote.name)
            name = fetched.name if fetched else by_file.get(remote.name)
            if name not in done or (self.discard and file.exists()):
                lacking[remote.name] = remote
            if self.low_clouds and re.search("[CM]Lay-", remote.name) and self._needs_shots(name):
                orbits.add(_orbit(remote))
        level1_files = (remote for name, remote in remotes.items() if "_L1-" in name)
        lacking |= {remote.name: remote for remote in level1_files if _orbit(remote) in orbits}
        return sorted(lacking.values(), key=_orbit)

    def bytes_left(self, remote: Remote) -> int:
        file = self.folder / remote.name
        if file.exists():
            return 0
        part = unfinished(file)
        return max(remote.size - (part.stat().st_size if part.exists() else 0), 0)

    def check_room(self, wanted: Sequence[Remote]) -> None:
        sizes = sorted(map(self.bytes_left, wanted))
        largest_orbit = max((len([*own]) for _, own in groupby(wanted, _orbit)), default=1)
        needed = sum(sizes[1 - _BATCH - largest_orbit :] if self.discard else sizes)
        existing = next(path for path in (self.folder, *self.folder.parents) if path.exists())
        if needed > (free := shutil.disk_usage(existing).free):
            advice = "" if self.discard else "; --discard keeps only a few originals at a time"
            raise CaliopError(
                f"{self.folder}: has {in_bytes(free)} free of the {in_bytes(needed)} needed{advice}"
            )

    def run(self, source: Earthdata, wanted: Sequence[Remote], progress: bool = False) -> Report:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with FileLock(self.folder / _LOCK, blocking=False):
                report = Report()
                for files in self._batches(source, wanted, report.failed, progress):
                    self._ingest(files, report)
                if self.low_clouds:
                    self.workspace.above_cloud.store_sums()
                    self.workspace.water_clouds.store_sums()
                return report
        except Timeout as error:
            raise CaliopError(f"{self.folder}: another fetch is downloading there") from error
        except OSError as error:
            raise CaliopError(f"{self.folder}: cannot be written: {cause_of(error)}") from error

    def _needs_shots(self, layers: str | None) -> bool:
        """Whether these layers of NASA's are yet to be integrated from their Level 1B."""
        if not (entry := self.workspace._catalog.named(layers or "")):
            return True
        file = self.workspace._results.studies.plan(derivation_for(entry.product), entry).file
        return not (is_from_original(file) and file.exists())

    def _batches(
        self, source: Earthdata, wanted: Sequence[Remote], failed: dict[str, str], progress: bool
    ) -> Iterator[list[Path]]:
        """The products of an orbit are never split between batches."""
        files: list[Path] = []
        in_a_row, total = 0, sum(map(self.bytes_left, wanted))
        with progress_bar("Fetching", total, progress, in_bytes=True) as bar:
            for remote, following in zip(wanted, [*wanted[1:], None], strict=True):
                try:
                    files.append(self._download(source, remote, bar))
                    in_a_row = 0
                except LoginError:
                    raise
                except CaliopError as error:
                    failed[remote.name], in_a_row = str(error), in_a_row + 1
                    if in_a_row == _MOST_FAILURES_IN_A_ROW:
                        raise CaliopError(
                            f"{in_a_row} downloads in a row failed; run this again to go on. "
                            f"{remote.name}: {error}"
                        ) from error
                is_full = following and len(files) >= _BATCH and _orbit(following) != _orbit(remote)
                if files and (is_full or not following):
                    yield files
                    files = []

    def _download(self, source: Earthdata, remote: Remote, bar: Bar) -> Path:
        file, end = self.folder / remote.name, bar.n + self.bytes_left(remote)
        if not file.exists():
            source.download(
                remote, file, lambda have: bar.update(end - max(remote.size - have, 0) - bar.n)
            )
        return file

    def _ingest(self, files: list[Path], report: Report) -> None:
        batch = self.workspace.ingest(files, jobs=self.jobs)
        report.include(batch)
        showing = self.workspace._catalog.showing
        held = {path: each for path in batch.added + batch.skipped if (each := showing(Path(path)))}
        failed = self._study([*held.values()])
        report.failed.update(failed)
        # The study of an orbit is made again once the product that failed has arrived.
        incomplete = {_orbit(Path(path)) for path in report.failed if self.low_clouds}
        for path, granule in held.items():
            if self.discard and granule.name not in failed and _orbit(Path(path)) not in incomplete:
                Path(path).unlink()

    def _study(self, granules: list[Entry]) -> dict[str, str]:
        """Compute the rest of what is asked for. Returns the causes of failure, by granule."""
        workspace, failed = self.workspace, dict[str, str]()
        if self.layers:
            level1 = [each.name for each in granules if each.kind == LEVEL_1]
            layers = workspace.own_layers.store(level1, self.layers, self.jobs)
            failed |= {
                name.removeprefix(OWN_PREFIX): cause for name, cause in layers.failed.items()
            }
        if self.low_clouds:
            names = [each.name for each in granules]
            layers_held = [
                other
                for name in names
                for other, kind in workspace.paired(name).kind.items()
                if kind == "layers"
            ]
            failed |= workspace.above_cloud.store(names + layers_held, self.jobs, sums=False).failed
            failed |= workspace.water_clouds.store(names, self.jobs, sums=False).failed
        return failed


def _orbit(file: Remote | Path) -> str:
    """The start of the half orbit, which all its products have in their names."""
    return "".join(file.name.split(".")[1:2])[:21]


def in_bytes(size: float) -> str:
    unit, name = next(u for u in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB")) if max(size, 1e6) >= u[0])
    return f"{size / unit:.1f} {name}"
