"""The kinds of file that a view becomes. Each writer is imported only when it is used."""

from typing import Any

from caliop_app.export.exhibit import Exhibit

MEDIA_TYPES = {
    "png": "image/png",
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
    "nc": "application/x-netcdf",
    "csv": "text/csv; charset=utf-8",
    "html": "text/html; charset=utf-8",
}


def exported(exhibit: Exhibit, suffix: str, **size: Any) -> bytes:
    if suffix not in ("nc", "csv"):
        from caliop_app.export.picture import picture

        return picture(exhibit, suffix, **size)
    from caliop_app.export.netcdf import netcdf
    from caliop_app.export.shown import shown_numbers
    from caliop_app.export.spreadsheet import csv

    return (netcdf if suffix == "nc" else csv)(shown_numbers(exhibit), exhibit.record())
