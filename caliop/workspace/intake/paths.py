"""From the files, folders and globs that a user names to the files worth trying."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from caliop.errors import cause_of
from caliop.io import archives
from caliop.workspace.store import absolute, database

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

SET_ASIDE = "set-aside"
_SIDECAR = re.compile(r"(CAL_.*|.*\.hdf)\.(xml|met|md5|sha\d+|cksum)", re.IGNORECASE)
_UNFINISHED = (".part", ".partial", ".crdownload", ".tmp")
_DERIVED = ("profiles", "summaries", "studies", SET_ASIDE, "demo")  # a workspace's own folders


def find_files(paths: Paths) -> tuple[list[Path], dict[str, str]]:
    """The files and archives, each once, and the reason for each path that gave none."""
    found: dict[Path, None] = {}
    fruitless: dict[str, str] = {}
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        name = os.path.expanduser(given)  # noqa: PTH111
        if os.path.isdir(name):  # noqa: PTH112 (Path's raises on a name that is too long)
            files, cause = (
                list(_walk(Path(name), fruitless)),
                "holds no HDF or netCDF file and no archive",
            )
        elif os.path.lexists(name) or archives.is_archive(archives.file_of(Path(name))):
            files = [Path(name)]
        else:
            files = list(_matches(name, fruitless))
            is_pattern = any(mark in name for mark in "*?[")
            cause = "matches no HDF or netCDF file" if is_pattern else "no such file or folder"
        if not files:
            fruitless.setdefault(name, cause)
        # A link keeps its own name, which may be all that tells the version.
        found |= {absolute(file.parent) / file.name: None for file in files}
    return list(found), fruitless


def with_members(
    files: Iterable[Path],
    failed: dict[str, str],
    listing: Callable[[Path], archives.Listing] = archives.list_members,
) -> tuple[list[Path], dict[str, str]]:
    """The files with each archive's members in its place, and the archives that have none.

    The problems of archives are added to `failed`.
    """
    found: dict[Path, None] = {}
    empty = {}
    for file in files:
        members, problem = listing(file) if archives.is_archive(file) else ([file], "")
        found |= dict.fromkeys(members)
        if problem:
            failed[str(file)] = problem
        elif not members:
            empty[str(file)] = "is an archive that holds no granule"
    return [*found], empty


def _matches(pattern: str, fruitless: dict[str, str]) -> Iterator[Path]:
    for match in map(Path, sorted(glob.glob(pattern, recursive=True))):  # noqa: PTH207
        if match.is_dir():
            yield from _walk(match, fruitless)
        elif _is_candidate(match) and not any(map(_is_derived, match.parents)):
            yield match


def _walk(top: Path, fruitless: dict[str, str]) -> Iterator[Path]:
    def report(error: OSError) -> None:
        fruitless[error.filename] = f"cannot be read: {cause_of(error)}"

    seen = set()
    for name, folders, files in os.walk(top, onerror=report, followlinks=True):
        folder = absolute(name)
        if folder in seen or _is_derived(folder):
            folders.clear()
            continue
        seen.add(folder)
        folders[:] = sorted(each for each in folders if not each.startswith("."))
        yield from filter(_is_candidate, (folder / file for file in sorted(files)))


def _is_derived(folder: Path) -> bool:
    return folder.name in _DERIVED and (folder.parent / database.FILE_NAME).exists()


def _is_candidate(path: Path) -> bool:
    """A file is tried for its name, so that a broken download is reported, or for its start."""
    if path.name.startswith(".") or path.suffix.lower() in _UNFINISHED:
        return False
    if archives.is_named_as_input(path.name) or _SIDECAR.fullmatch(path.name):
        return True
    head = archives.first_bytes(path)  # Not any zip, since a spreadsheet is one too.
    return head[:4] in archives.GRANULE_SIGNATURES or head.startswith(b"ustar", 257)
