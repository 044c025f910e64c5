"""What is on disk: the catalog, its format and migrations, and the files."""

import os
from pathlib import Path

# These are here because the command line finds a workspace before it imports anything slow.
CATALOG = "catalog.sqlite"


def absolute(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 (Path's may raise)
