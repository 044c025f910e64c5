"""`caliop fetch`: what it says and asks before it downloads."""

import argparse
import sys
from datetime import datetime

from caliop import LayerSettings, Workspace
from caliop.errors import CaliopError
from caliop.workspace.fetch import DOWNLOADS, Fetch, in_bytes
from caliop.workspace.intake.earthdata import Box, Earthdata, short_name
from caliop.workspace.intake.ingest import Report
from caliop.workspace.store import absolute

Period = tuple[datetime, datetime]


def fetch(workspace: Workspace, options: argparse.Namespace) -> Report | None:
    """The report of the ingest, or None if nothing is to be downloaded."""
    if options.to and options.discard:
        raise CaliopError("--discard takes no --to: it deletes nothing outside the workspace")
    start, end = _start_and_end(options.start, options.end)
    box = _box(workspace, options)
    products = dict.fromkeys(map(short_name, options.product))
    folder = absolute(options.to) if options.to else workspace.folder / DOWNLOADS
    layers = LayerSettings() if options.layers else None
    if options.layer_settings:
        layers = LayerSettings.from_toml(options.layer_settings)
    source = Earthdata()
    plan = Fetch(workspace, folder, options.discard, options.jobs, layers, options.low_clouds)
    found = []
    for product in products:
        granules = source.search(product, start, end, box)
        print(f"{product}: {len(granules):,} found, {in_bytes(sum(g.size for g in granules))}")
        found += granules
    if not found:
        raise CaliopError("no granule matches; the lidar ran from 2006-06-12 to 2023-06-30")
    if not (wanted := plan.lacking(found)):
        print("The workspace holds them all.")
        return None
    size = in_bytes(sum(map(plan.bytes_left, wanted)))
    print(f"{len(wanted):,} to add, with {size} to download into {folder}")
    if options.dry_run:
        return None
    plan.check_room(wanted)
    return plan.run(source, wanted, progress=True) if options.yes or _is_agreed() else None


def _box(workspace: Workspace, options: argparse.Namespace) -> Box | None:
    """Earthdata takes a box across the date line with its east less than its west."""
    if options.place is None:
        return options.bbox  # type: ignore[no-any-return]
    if options.bbox:
        raise CaliopError("give either --place or --bbox")
    west, south, east, north = workspace.places.find(options.place).bounds
    return west, south, east - 360 * (east > 180), north


def _start_and_end(one: Period, other: Period) -> Period:
    """From the beginning of the earlier to the end of the later."""
    return (one[0], other[1]) if one[0] <= other[1] else (other[0], one[1])


def _is_agreed() -> bool:
    try:
        return not sys.stdin.isatty() or input("Go on? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False
