"""The `caliop` command. Each subcommand imports what it needs, so that `--help` is instant."""

import argparse
import atexit
import gc
import io
import json
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from platformdirs import user_data_path

import caliop
from caliop.errors import CaliopError
from caliop.workspace.store import CATALOG, absolute
from caliop_app.cli.options import parser, print_error, warn_if_unfinished
from caliop_app.hosting.access import access_from

if TYPE_CHECKING:
    from caliop.workspace.intake.ingest import Report

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # Not every terminal can show every file name.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    options = parser().parse_args(arguments)
    # Being asked to stop ends the workers as Ctrl-C does.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return int(_COMMANDS[options.command](options))
    except CaliopError as error:
        print_error(str(error))
        return 1
    except KeyboardInterrupt:
        print(file=sys.stderr)  # The line may hold "^C" or half a progress bar.
        print_error("interrupted; what was finished is kept")
        return _INTERRUPTED
    except BrokenPipeError:  # as in `caliop info | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)


def _serve(options: argparse.Namespace) -> int:
    if options.demo and (options.paths or options.folder):
        raise CaliopError("--demo takes no PATH or --folder: real granules are kept apart from it")
    access = access_from(options)
    from caliop_app.hosting import server

    thresholds = caliop.Thresholds.from_toml(options.thresholds) if options.thresholds else None
    server.check_port(options.address, options.port)
    gc.set_threshold(500_000)  # until the server has its libraries, which leave no garbage
    with ExitStack() as stack:
        if demo := _demo_to_show(options):
            from caliop.simulate.background import building

            stack.enter_context(building(demo))  # before anything slow is imported
        workspace, granule = (caliop.Workspace(demo), None) if demo else _own_to_show(options)
        server.serve(
            workspace,
            address=options.address,
            port=options.port,
            access=access,
            thresholds=thresholds,
            granule=granule,
            jobs=options.jobs,
            open_browser=not options.no_browser,
        )
    return 0


def _demo_to_show(options: argparse.Namespace) -> Path | None:
    """The demo's folder, unless there are granules to show."""
    from caliop.simulate.demo import is_demo

    folder = _workspace_folder(options)
    if options.paths or options.folder:
        return None
    if is_demo(folder) or (options.demo and options.workspace and not _is_workspace(folder)):
        return folder
    if not options.demo:
        if _is_workspace(folder) and len(caliop.Workspace(folder).granules()):
            return None
        print(f"{folder} holds no granules yet, so this is the simulated demo.")
    return folder / "demo"


def _own_to_show(options: argparse.Namespace) -> tuple["caliop.Workspace", str | None]:
    """The workspace, and the granule to open on."""
    from caliop.workspace.store.entries import LEVEL_1, LEVEL_2
    from caliop_app.pages.explore import MANY_GRANULES

    workspace = _own_workspace(_workspace_folder(options), options.scheduler)
    if not options.paths:
        return workspace, None
    report = _ingest_and_report(workspace, options)
    held = (workspace._catalog.showing(Path(path)) for path in report.added + report.skipped)
    granules = [granule for granule in held if granule]
    if not granules:
        raise SystemExit(1)  # Every file has failed, and the reasons are printed.
    if len(granules) >= MANY_GRANULES:
        return workspace, None
    first = min(granules, key=lambda each: (each.kind != LEVEL_1, each.kind not in LEVEL_2))
    return workspace, first.name


def _ingest(options: argparse.Namespace) -> int:
    settings = options.layer_settings and caliop.LayerSettings.from_toml(options.layer_settings)
    workspace = _own_workspace(_workspace_folder(options), options.scheduler)
    report = _ingest_and_report(workspace, options)
    failed, granules = bool(report.failed), workspace.granules()
    given = granules[granules.path.isin(report.added + report.skipped)]
    if options.layers or settings:
        level1 = given.index[given["product"] == "L1"]
        layers = workspace.own_layers.store(level1, settings, options.jobs, True)
        print("Layers:", end=" ")
        failed |= bool(_print_report(layers).failed)
    if options.low_clouds:
        above, water = workspace.above_cloud, workspace.water_clouds
        for name, store in (("Target clouds", above.store), ("Water clouds", water.store)):
            clouds = store(given.index, options.jobs, True)
            print(f"{name}:", end=" ")
            failed |= bool(_print_report(clouds).failed)
    return int(failed)


def _fetch(options: argparse.Namespace) -> int:
    from caliop_app.cli.fetch import fetch

    report = fetch(_own_workspace(_workspace_folder(options)), options)
    return 1 if report and _print_report(report).failed else 0


def _ingest_and_report(workspace: "caliop.Workspace", options: argparse.Namespace) -> "Report":
    return _print_report(workspace.ingest(options.paths, jobs=options.jobs, progress=True))


def _print_report(report: "Report") -> "Report":
    for path, cause in report.failed.items():
        print_error(f"{path}: {cause}")
    kinds: dict[str, list[str]] = {}
    for path, kind in report.ignored.items():
        kinds.setdefault(kind, []).append(path)
    for kind, (path, *others) in kinds.items():
        print(f"Ignored {path}{f' and {len(others):,} more' if others else ''}: {kind}")
    print(report)
    return report


def _info(options: argparse.Namespace) -> int:
    from caliop.workspace.intake.paths import find_files, with_members
    from caliop_app.cli import info

    folder = Path(options.path) if options.path else _workspace_folder(options)
    found, failed = [], False
    if _is_workspace(folder):
        warn_if_unfinished(folder)
        found.append(info.workspace_facts(caliop.Workspace(folder)))
    elif not options.path:
        raise CaliopError(f"{folder}: is not a workspace yet; `caliop ingest PATH` makes it one")
    else:
        files, fruitless = find_files(options.path)
        files, empty = with_members(files, fruitless)
        fruitless |= empty
        for name, cause in fruitless.items():
            print_error(f"{name}: {cause}")
        found = info.facts_of_files(files)
        failed = bool(fruitless) or len(found) < len(files)
    if found and options.json:
        is_one = _is_workspace(folder) or (len(files) == 1 and os.path.isfile(folder))  # noqa: PTH113
        print(json.dumps(found[0] if is_one else found, indent=2))
    elif found:
        print("\n\n".join(map(info.as_text, found)))
    return 1 if failed else 0


def _check(options: argparse.Namespace) -> int:
    from caliop.simulate.demo import is_demo
    from caliop.workspace.check import check

    if not _is_workspace(folder := _workspace_folder(options)):
        raise CaliopError(f"{folder}: is not a workspace: it has no catalog")
    warn_if_unfinished(folder)
    findings = check(caliop.Workspace(folder), options.repair, options.jobs, sys.stderr.isatty())
    if is_demo(folder):  # It leaves out sums on purpose.
        findings = [finding for finding in findings if finding.is_fault]
    for finding in findings:
        print(*str(finding).splitlines())
    repaired = sum(finding.repaired for finding in findings)
    ending = f", {repaired:,} repaired" if options.repair else "; try --repair"
    print(f"{len(findings):,} found{ending}" if findings else f"{folder}: nothing is wrong")
    return int(any(finding.is_fault and not finding.repaired for finding in findings))


def _plot(options: argparse.Namespace) -> int:
    # A fifth of a cold start goes into searching the libraries' objects for garbage.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    from caliop_app.cli import export

    return export.plot(options, _workspace_folder(options))


def _export(options: argparse.Namespace) -> int:
    from caliop_app.cli import export

    return export.export(options, _workspace_folder(options))


def _workspace_folder(options: argparse.Namespace) -> Path:
    default = os.environ.get("CALIOP_WORKSPACE") or user_data_path("caliop", appauthor=False)
    return absolute(options.workspace or default)


def _own_workspace(folder: Path, scheduler: str | None = None) -> "caliop.Workspace":
    from caliop.simulate.demo import is_demo

    if is_demo(folder):
        raise CaliopError(f"{folder}: holds the simulated demo; name another with --workspace")
    return caliop.Workspace(folder, scheduler=scheduler)


def _is_workspace(folder: Path) -> bool:
    return os.path.isfile(folder / CATALOG)  # noqa: PTH113 (Path's raises if it is forbidden)


_COMMANDS = {
    "serve": _serve,
    "ingest": _ingest,
    "plot": _plot,
    "export": _export,
    "fetch": _fetch,
    "check": _check,
    "info": _info,
}
