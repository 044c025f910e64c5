"""`caliop plot` and `caliop export`."""

import argparse
import gc
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlencode

import pandas as pd

from caliop import CaliopError, LayerSettings, Place, Thresholds, Workspace
from caliop.errors import cause_of
from caliop.io.archives import file_of
from caliop.workspace.intake import admission
from caliop.workspace.intake.ingest import ingest_here
from caliop.workspace.intake.paths import find_files
from caliop.workspace.store import absolute, database
from caliop.workspace.store.entries import LEVEL_1, LEVEL_2
from caliop.workspace.store.files import atomic
from caliop_app import link
from caliop_app.cli.at_place import find_place, pass_keys
from caliop_app.cli.options import print_error, warn_if_unfinished
from caliop_app.cli.products import CSV_PRODUCTS, PRODUCTS, Product
from caliop_app.link import for_export, from_query_strictly, named_data, pairs_of
from caliop_app.pages import PAGES, DashboardState
from caliop_app.render.files.exported_figure import ExportedFigure
from caliop_app.render.files.formats import file_content
from caliop_app.render.typed_zoom import AXES, fit_zoom
from caliop_app.state import State

_EACH = "{granule}"
_LINK = re.compile(r"https?://|\?|page=")
_ZOOMS = ["zoom.latitude_axis", *(f"zoom.{axis}" for axis in AXES)]
_STRETCH = ("zoom.track", "zoom.orbit", "zoom.leg", "zoom.time")
_NOT_NARROWED = ("Studies", "Team")  # groups of pages
_MOST_WITHOUT_WORKERS = 3  # files; a worker takes as long to start as these do to read


def plot(options: argparse.Namespace, folder: Path) -> int:
    suffix = _suffix(options.output, ("png", "svg", "pdf"))
    size = {"dpi": options.dpi} | ({"pixels": options.size} if options.size else {})
    return _run(options, folder, None, partial(file_content, suffix=suffix, **size))


def export(options: argparse.Namespace, folder: Path) -> int:
    if options.what == "review":
        return _review(options, folder)
    if options.what == "report":
        return _report(options, folder)
    suffix = _suffix(options.output, ("nc", "csv"))
    if options.what not in {*PRODUCTS, *PAGES} and not _LINK.match(options.what):
        known = ", ".join({**PRODUCTS, **dict.fromkeys(PAGES)})
        raise CaliopError(f"there is no product {options.what!r:.80}, only {known}")
    product = (CSV_PRODUCTS if suffix == "csv" else PRODUCTS).get(options.what)
    return _run(options, folder, product, partial(file_content, suffix=suffix))


def _report(options: argparse.Namespace, folder: Path) -> int:
    from caliop_app.render.files.review import report_file

    suffix = _suffix(options.output, ("html", "pdf"))
    options.what, options.set = "thresholds", [*options.set, ("tuning", "limits")]
    return _run(options, folder, None, partial(report_file, suffix=suffix))


def _review(options: argparse.Namespace, folder: Path) -> int:
    from caliop_app.render.files.review import review_file

    suffix = _suffix(options.output, ("html", "pdf"))
    settings = options.link, options.set, options.thresholds, options.place
    if len(options.paths) != 1 or any(settings):
        raise CaliopError("a review takes its name and no settings: caliop export review NAME")
    workspace = _existing(folder)
    _write(
        options.output,
        review_file(
            workspace,
            options.paths[0],
            suffix,
            lambda query: for_export(DashboardState(workspace), query),
        ),
    )
    return 0


def _run(
    options: argparse.Namespace,
    folder: Path,
    product: Product | None,
    content: Callable[[ExportedFigure], bytes],
) -> int:
    text = dict(options.set).get("place") if options.place is None else options.place
    place = None if text is None else find_place(text, folder)
    options.set = [pair for pair in options.set if pair[0] != "place"]
    options.set += [("place", str(place))] * bool(place)
    keys, paths = _keys_and_paths(options, product)
    if place and PAGES[keys["page"]].group in _NOT_NARROWED:
        raise CaliopError(f"the page {keys['page']} cannot be narrowed to a place")
    thresholds = Thresholds.from_toml(options.thresholds) if options.thresholds else None
    layers = options.layer_settings and LayerSettings.from_toml(options.layer_settings)
    per_granule = product.per_granule if product else PAGES[keys["page"]].group == "Scene"
    is_batch = _EACH in options.output
    if is_batch and not per_granule:
        raise CaliopError(f"{options.output}: this is made of all granules, so leave out {_EACH}")

    with _workspace(paths, folder) as (workspace, failures, originals):
        for failure in failures:
            print_error(failure)
        if failures and workspace.granules().empty:
            return 1
        if paths:
            keys = _for_own_files(keys, workspace)
        if place and per_granule:
            views = _views_of_passes(keys, workspace, place, is_batch, is_zoomed=not product)
        else:
            views = _views(keys, workspace, is_batch, bool(paths) and per_granule)
        for name, view in views.items():
            output = options.output.replace(_EACH, re.sub(r'[<>:"/\\|?*]', "_", name))
            try:
                _refuse_if_granule(output, originals, workspace)
                state, problems = _state(workspace, view, options.set, thresholds, layers)
                for problem in problems:
                    print_error(problem)
                make = partial(product.for_export, options.what) if product else for_export
                exported = _zoomed(make, state, view, dict(options.set))
                _write(output, content(exported))
            except CaliopError as error:
                failures.append(f"{name}: {error}" if is_batch else str(error))
                print_error(failures[-1])
            if is_batch:
                gc.collect()  # Matplotlib's figures are cycles, and large.
    return 1 if failures else 0


def _keys_and_paths(
    options: argparse.Namespace, product: Product | None
) -> tuple[dict[str, str], list[str]]:
    """A link is only parsed. Its host is never asked."""
    links = [text for text in (options.what, *options.paths) if _LINK.match(text)]
    keys = {"page": "curtain"}
    for text in filter(None, [*links, options.link]):
        is_bare = "?" not in text and "://" not in text
        keys |= pairs_of(text if is_bare else text.partition("?")[2].partition("#")[0])
    # A product is not cut by a link's zoom, and a stretch in `--set` replaces that of the link.
    dropped = _STRETCH if dict(options.set).keys() & {"zoom.latitude", "zoom.time", "place"} else ()
    cuts = [*_ZOOMS, *["place"] * product.per_granule] if product else []
    for key in [key for key in keys if key in dropped or key in cuts]:
        del keys[key]
        if product and key not in dict(options.set):
            print_error(f"the link's {key} is ignored: only --set cuts a product")
    keys |= options.set
    if not (product or options.what in links):
        keys["page"] = options.what
    if keys["page"] not in PAGES:
        raise CaliopError(f"there is no page {keys['page'][-80:]!r}, only {', '.join(PAGES)}")
    if product:
        keys["page"] = "curtain"
    return keys, [path for path in options.paths if path not in links]


def _for_own_files(keys: dict[str, str], workspace: Workspace) -> dict[str, str]:
    """A link's keys, without the granules and months that the given files do not have."""
    held, months = named_data(workspace), workspace.months()
    kept = {key: value for key, value in keys.items() if value in held.get(key, [value])}
    first, last = keys.get("first") or keys.get("last"), keys.get("last") or keys.get("first")
    if months and not (first and last and any(first <= month <= last for month in months)):
        kept |= {"first": months[0], "last": months[-1]}
    return kept


def _scenes(keys: dict[str, str], workspace: Workspace) -> tuple[str, pd.Index]:
    """The key that names the granule of a page, and the granules that it may name."""
    granules = workspace.granules()
    level2 = granules.kind.isin(LEVEL_2)
    of_level2 = keys["page"] == "layers" and level2.any()
    granules = granules[level2 if of_level2 else granules.kind == LEVEL_1]
    names = granules.index[granules.is_scene] if granules.is_scene.any() else granules.index
    return "level2" if of_level2 else "granule", names


def _views_of_passes(
    keys: dict[str, str], workspace: Workspace, place: Place, is_batch: bool, is_zoomed: bool
) -> dict[str, dict[str, str]]:
    """As `_views`, of the granules that pass through a place, or of the one that comes nearest."""
    key, names = _scenes(keys, workspace)
    if not is_batch and (named := [k for k in (key, "granule") if k in keys]):
        key, names = named[0], pd.Index([keys[named[0]]])
    elif "version" in keys:
        names = names[workspace.granules().version[names] == keys["version"]]
    shared = {k: v for k, v in keys.items() if not is_batch or k not in named_data(workspace)}
    is_zoomed &= not keys.keys() & {*_STRETCH}
    passes = [*pass_keys(workspace, place, names).items()][: None if is_batch else 1]
    return {name: (zoom if is_zoomed else {}) | shared | {key: name} for name, zoom in passes}


def _views(
    keys: dict[str, str], workspace: Workspace, is_batch: bool, needs_one: bool
) -> dict[str, dict[str, str]]:
    """The keys of each file to write, by its granule's name."""
    key, names = _scenes(keys, workspace)
    if is_batch and len(names):
        shared = {k: v for k, v in keys.items() if k not in named_data(workspace)}
        return {name: shared | {key: name} for name in names}
    if needs_one and len(names) > 1 and key not in keys:
        raise CaliopError(f"there are {len(names)} granules: put {_EACH} in the output's name")
    return {"granule": keys}


def _state(
    workspace: Workspace,
    keys: dict[str, str],
    settings: list[tuple[str, str]],
    thresholds: Thresholds | None,
    layers: LayerSettings | None,
) -> tuple[State, list[str]]:
    """`--set` comes before a file of settings, and that before the link."""
    state = DashboardState(workspace)
    required = {key: value for key, value in keys.items() if link.decides_extent(key)}
    others = {key: value for key, value in keys.items() if key not in required}
    problems = from_query_strictly(urlencode(others), state)
    state.thresholds = thresholds or state.thresholds
    state.layer_settings = layers or state.layer_settings
    for key, value in [*required.items(), *settings]:
        try:
            link.apply(state, key, value)
        except CaliopError as error:
            raise _mistake(key, keys | {key: value}, dict(settings), error) from None
    link.fill_in(state)
    state.page = keys["page"]
    return state, problems


def _zoomed(
    make: Callable[[State], ExportedFigure],
    state: State,
    keys: dict[str, str],
    settings: dict[str, str],
) -> ExportedFigure:
    """What `make` gives once the zoom is fitted to its axes. A link may have other pages' too."""
    exported, asked = make(state), state.zoom
    state.zoom, refused, remarks = fit_zoom(asked, exported.figure, keys, strict=settings)
    for axis, cause in refused.items():
        key = next(key for key in reversed(keys) if key.removesuffix("_axis") == f"zoom.{axis}")
        raise _mistake(key, keys, settings, cause)
    for remark in remarks:
        print_error(remark)
    return exported if state.zoom == asked else make(state)


def _mistake(
    key: str, keys: dict[str, str], settings: dict[str, str], cause: object
) -> CaliopError:
    origin = "--set" if key in settings else "the link's"
    return CaliopError(f"{origin} {key[:40]}={keys[key][:80]}: {cause}")


@contextmanager
def _workspace(paths: Sequence[str], folder: Path) -> Iterator[tuple[Workspace, list[str], list]]:
    """The workspace, a line for each file that failed, and the originals.

    With `paths` it is a temporary one, of those alone.
    """
    if not paths:
        workspace = _existing(folder)
        yield workspace, [], [*workspace.granules().path]
        return
    files, failed = find_files(paths)
    with TemporaryDirectory(prefix="caliop-", ignore_cleanup_errors=True) as temporary:
        workspace = Workspace(temporary)
        if len(files) > _MOST_WITHOUT_WORKERS:
            failed |= workspace.ingest(files, progress=True).failed
        else:
            failed |= ingest_here(workspace._results, files)
        yield workspace, [f"{name}: {cause}" for name, cause in failed.items()], files


def _existing(folder: Path) -> Workspace:
    """The workspace that `caliop serve` would show."""
    for place in (folder, folder / "demo"):
        exists = os.path.isfile(place / database.FILE_NAME)  # noqa: PTH113 (Path's may raise)
        if exists and (len((held := Workspace(place)).granules()) or held.reviews.names()):
            warn_if_unfinished(place)
            return held
    raise CaliopError(f"{folder}: holds no granules; give a PATH, or another --workspace")


def _suffix(output: str, known: Sequence[str]) -> str:
    """The output's suffix. A place that cannot be written is refused here, before any long work."""
    suffix, folder = Path(output).suffix.lower().removeprefix("."), absolute(output).parent
    if suffix not in known:
        raise CaliopError(f"{output}: must end in .{' or .'.join(known)}")
    if not os.path.isdir(folder):  # noqa: PTH112
        raise CaliopError(f"{output}: cannot be written: there is no folder {folder}")
    return suffix


def _refuse_if_granule(output: str, originals: list, workspace: Workspace) -> None:
    target = absolute(output)
    is_granule = target.is_relative_to(workspace.folder / admission.FOLDER)
    for original in originals:
        with suppress(OSError):
            is_granule |= target.samefile(file_of(Path(original)))
    if is_granule:
        raise CaliopError(f"{output}: is among the granules, which are never overwritten")


def _write(output: str, content: bytes) -> None:
    try:
        with atomic(absolute(output)) as temporary:
            temporary.write_bytes(content)
    except OSError as error:
        raise CaliopError(f"{output}: cannot be written: {cause_of(error)}") from error
    print(output)
