"""The options of `caliop plot` and `caliop export`. Nothing slow is imported here."""

import argparse
import re
from collections.abc import Callable

_SIDES = range(200, 10_001)


def add_options(add: Callable, what: str, examples: str, suffixes: str) -> None:
    add("what", metavar=what, help=f"{examples}, or a dashboard link")
    add("paths", nargs="*", metavar="PATH", help="granules to use in place of the workspace")
    output = f"ends in {suffixes}; with {{granule}} in it, one file for each granule"
    add("-o", "--output", required=True, metavar="FILE", help=output)
    add("--link", help="take the settings from this dashboard link")
    setting = "a key of a link, such as channel=1064 or zoom.altitude=8,20; may be repeated"
    add("--set", action="append", default=[], type=_setting, metavar="KEY=VALUE", help=setting)
    add("--thresholds", metavar="FILE", help="use the thresholds in this TOML file")
    add("--layer-settings", metavar="FILE", help="find layers with the settings in this TOML file")


def add_size_options(add: Callable, dpi: Callable[[str], int]) -> None:
    add("--size", type=_size, metavar="WxH", help="in pixels (default: 2200x1400)")
    add("--dpi", type=dpi, metavar="N", help="more makes the lettering larger (default: 200)")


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
