"""A table of time and droplet radius, as a spreadsheet or a script saves one."""

import codecs
import csv
import os
import re
import unicodedata
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from caliop.errors import CaliopError, cause_of

RADII = (1.0, 60.0)  # µm: any other value is a fill, or in another unit
LARGEST_FILE = 20_000_000  # bytes
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?\.\d\d?\.\d{4}")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_RADIUS = re.compile(r"radius|r_?eff|(?<![a-z])(re|r_e|cer|r)(?![a-z])", re.IGNORECASE)


def read_radii(path: str | os.PathLike[str]) -> xr.DataArray:
    try:
        with Path(path).open("rb") as file:
            return parse_radii(file.read(LARGEST_FILE + 1), str(path))
    except (OSError, ValueError) as error:
        raise CaliopError(f"{path}: cannot be read: {cause_of(error)}") from error


def parse_radii(content: bytes, name: str) -> xr.DataArray:
    """Radii in µm on `time`, which is UTC unless it says otherwise. Fills are left out."""
    if len(content) > LARGEST_FILE:
        raise CaliopError(f"{name}: is over {LARGEST_FILE // 10**6} MB, too much for a table")
    rows = _rows(content, name)
    start = next((i for i, row in enumerate(rows) if any(map(_DATE.match, row))), None)
    if start is None:
        raise CaliopError(f"{name}: has no column of times such as 2008-08-11 00:45:10")
    table = pd.DataFrame(dict(enumerate(zip_longest(*rows[start:], fillvalue=""))))
    dated = next(i for i, cell in enumerate(rows[start]) if _DATE.match(cell))
    clocks = [i for i, cell in enumerate(rows[start]) if _CLOCK.fullmatch(cell)]
    stamps = table[dated] + " " + table[clocks[0]] if clocks else table[dated]
    stamps = stamps.str.replace(r"^(\d\d?)\.(\d\d?)\.(\d{4})", r"\3-\2-\1", regex=True)
    stamps = stamps.str.replace(r"\s*UTC$", "", regex=True).str.replace(",", ".")
    time = pd.to_datetime(stamps, utc=True, errors="coerce", format="ISO8601").dt.tz_localize(None)
    if (unread := ~time.dt.year.between(1900, 2200) & (stamps.str.strip() != "")).any():
        raise CaliopError(f"{name}: {stamps[unread].iloc[0]!r:.60} is not a time")

    header = rows[start - 1] if start else []
    others = [i for i in table.columns if i != dated and i not in clocks and table[i].any()]
    named = [i for i in others if i < len(header) and _RADIUS.search(header[i])]
    if not named and len(others) != 1:
        raise CaliopError(f"{name}: needs one column beside the time, or one headed 'radius'")
    cells = table[(named or others)[0]]
    radius = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    if (unread := radius.isna() & cells.str.contains(r"^[^#]*\d")).any():  # "#DIV/0!" is a fill.
        raise CaliopError(f"{name}: {cells[unread].iloc[0]!r:.60} is not a radius in µm")
    if not (valid := radius.between(*RADII) & time.notna()).any():
        raise CaliopError(f"{name}: has no radius from {RADII[0]:g} to {RADII[1]:g} µm")
    times = time[valid].to_numpy("datetime64[ns]")
    found = xr.DataArray(radius[valid].to_numpy(float), {"time": times}, attrs={"units": "um"})
    return found.isel(time=np.argsort(times, kind="stable"))


def _rows(content: bytes, name: str) -> list[list[str]]:
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    text = unicodedata.normalize("NFKC", text)
    lines = [line for line in text.splitlines() if line.strip() and line.lstrip()[0] != "#"]
    sample = next((line for line in lines if _DATE.search(line)), "")
    delimiter = next((mark for mark in "\t;," if mark in sample), " ")
    try:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise CaliopError(f"{name}: is not a CSV file: {error}") from error
