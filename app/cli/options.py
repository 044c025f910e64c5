"""The commands and their options. This imports nothing slow, so that `--help` is instant."""

import argparse
import re
import sys
from collections.abc import Callable
from datetime import date, datetime, time
from pathlib import Path
from typing import Any, NoReturn

from caliop_app import typed
from caliop_app.hosting.access import Access

_PLACE = "a saved place's name, LAT,LON,KM for a circle, or W,S,E,N for a box"
_SIDES = range(200, 10_001)


def print_error(message: str) -> None:
    print("caliop:", *message.splitlines(), file=sys.stderr)


def warn_if_unfinished(folder: Path) -> None:
    from caliop.simulate.demo import build_of

    if build := build_of(folder):
        print_error(
            f"{folder}: the demo is only {build.fraction:.0%} built; `caliop serve` completes it"
        )


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # By default a value such as -20,0,30,25 is taken for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see `{self.prog} --help`)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print("caliop", version("caliop"))
        parser.exit()


class _Box(argparse.Action):
    """West, south, east and north within ±180°. It runs eastward, maybe across the date line."""

    def __call__(self, _: object, options: argparse.Namespace, words: Any, *__: object) -> None:  # type: ignore[override]
        from caliop.geography import eastward

        try:
            west, south, east, north = re.findall(r"[^\s,()\[\]]+", " ".join(words))
            low, high = sorted(map(typed.latitude, (south, north)))
            left, right = eastward(typed.longitude(west), typed.longitude(east))
        except ValueError:
            low = high = 0
        if low == high:
            raise argparse.ArgumentError(
                self,
                f"{' '.join(words)!r} is not WEST,SOUTH,EAST,NORTH, with longitudes from -180 to "
                "360 and two different latitudes within ±90",
            )
        options.bbox = [left, low, round(right - 360 * (right > 180), 9), high]


def _whole_number(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {least} to {most}")
        return int(text)

    return parse


def _add_products(add: Callable) -> None:
    add("--layers", action="store_true", help="also find and keep our own layers of Level 1B")
    add("--layer-settings", metavar="FILE", help="the same, with the settings in this TOML file")
    add("--low-clouds", action="store_true", help="also keep what the low-cloud studies need")


def parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="caliop", description="Study granules of the CALIPSO lidar.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> Callable:
        sentence = f"{summary[0].upper()}{summary[1:]}."
        sub = commands.add_parser(name, help=summary, description=sentence)
        sub.set_defaults(command=name)
        where = "where results are kept (default: $CALIOP_WORKSPACE, else your data folder)"
        sub.add_argument("--workspace", metavar="DIR", help=where)
        return sub.add_argument

    paths = {"metavar": "PATH", "help": "a granule, a folder of them or a glob"}
    jobs = {"type": _whole_number(1, 1024), "metavar": "N", "help": "workers (default: all cores)"}
    scheduler = {"metavar": "ADDRESS", "help": "work on this Dask cluster, as tcp://HOST:8786"}
    port = {"type": _whole_number(0, 65535), "metavar": "N", "default": 5006}

    add = command("serve", "ingest any granules given and open the dashboard")
    add("paths", nargs="*", **paths)
    add("--demo", action="store_true", help="show simulated data")
    add("--port", **port, help="0 takes a free one (default: %(default)s)")
    add("--address", metavar="A", default="127.0.0.1", help="to listen on (default: %(default)s)")
    add("--no-browser", action="store_true", help="only print the dashboard's address")
    add("--thresholds", metavar="FILE", help="start with the thresholds in this TOML file")
    add("--jobs", **jobs)
    add("--scheduler", **scheduler)
    _add_hosting(add)

    add = command("ingest", "add granules to the workspace")
    add("paths", nargs="+", **paths)
    _add_products(add)
    add("--jobs", **jobs)
    add("--scheduler", **scheduler)

    add = command("plot", "draw a page's figure, without a browser")
    _add_view(add, "PAGE", "a page such as curtain or maps", ".png, .svg or .pdf")
    add("--size", type=_size, metavar="WxH", help="in pixels (default: 2200x1400)")
    dpi = "more makes the lettering larger (default: 200)"
    add("--dpi", type=_whole_number(20, 2400), metavar="N", help=dpi)

    add = command("export", "write numbers or a review, without a browser")
    products = "profiles, noise, alpha, mask, own-layers, occurrence, overpasses, a page, "
    products += "report, `review NAME`"
    _add_view(add, "PRODUCT", products, ".nc or .csv (a report or review: .html or .pdf)")

    add = command("fetch", "download granules from Earthdata and ingest them")
    _add_search(add)
    _add_products(add)
    add("--jobs", **jobs)

    add = command("check", "verify the workspace's catalog and files")
    add("--repair", action="store_true", help="make again what can be derived")
    add("--jobs", **jobs)

    add = command("info", "describe granules or a workspace")
    add("path", nargs="?", metavar="PATH", help="granules, or a workspace (default: the workspace)")
    add("--json", action="store_true", help="print JSON")
    return parser


def _add_hosting(add: Callable) -> None:
    several = {"action": "append", "default": []}
    add("--folder", **several, metavar="DIR", help="let visitors add granules from this folder")
    add(
        "--upload-limit",
        type=_whole_number(1, 100_000),
        metavar="MB",
        default=Access.upload_limit // 10**6,
        help="the largest file that a visitor may upload (default: %(default)s)",
    )
    add("--read-only", action="store_true", help="let visitors change nothing in the workspace")
    add("--prefix", metavar="/PATH", default="", help="serve under this path, behind a proxy")
    add("--allow-origin", **several, metavar="URL", help="a proxy's address, as browsers see it")


def _add_view(add: Callable, what: str, examples: str, suffixes: str) -> None:
    add("what", metavar=what, help=f"{examples}, or a dashboard link")
    add("paths", nargs="*", metavar="PATH", help="granules to use in place of the workspace")
    output = f"ends in {suffixes}; with {{granule}} in it, one file for each granule"
    add("-o", "--output", required=True, metavar="FILE", help=output)
    add("--link", help="take the settings from this dashboard link")
    setting = "a key of a link, such as channel=1064 or zoom.latitude=35,38; may be repeated"
    add("--set", action="append", default=[], type=_setting, metavar="KEY=VALUE", help=setting)
    add("--place", help=f"only what lies here: {_PLACE}")
    add("--thresholds", metavar="FILE", help="use the thresholds in this TOML file")
    add("--layer-settings", metavar="FILE", help="find layers with the settings in this TOML file")


def _setting(text: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    if not (key and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key, value


def _size(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"([0-9]{1,5})[x×]([0-9]{1,5})", text)
    if not found or any(int(side) not in _SIDES for side in found.groups()):
        limits = f"each side from {_SIDES[0]} to {_SIDES[-1]}"
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 2200x1400, {limits}")
    return int(found[1]), int(found[2])


def _add_search(add: Callable) -> None:
    products = "L1, VFM, 05kmMLay and so on (version 4.51), or Earthdata's short name"
    add("--product", nargs="+", action="extend", required=True, metavar="P", help=products)
    moment = {"required": True, "metavar": "DATE", "type": _period}
    add("--start", **moment, help="as 2008-01-15[T03:00], UTC")
    add("--end", **moment, help="a date counts to its end")
    box = "only granules that cross this box: west, south, east, north"
    add("--bbox", nargs="+", action=_Box, metavar="W,S,E,N", help=box)
    add("--place", help=f"only granules that cross the box around this: {_PLACE}")
    add("--to", metavar="DIR", help="keep the originals here (default: in the workspace)")
    add("--discard", action="store_true", help="delete each original once all is computed")
    add("--dry-run", action="store_true", help="only say how much there is")
    add("--yes", action="store_true", help="do not ask before downloading")


def _period(text: str) -> tuple[datetime, datetime]:
    """The first and the last moment of a date, or a time twice."""
    try:
        first = last = datetime.fromisoformat(text)
        if len(text) <= len(date.min.isoformat()):
            last = datetime.combine(first, time.max)
        return typed.in_utc(first), typed.in_utc(last)
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2008-01-15") from None
