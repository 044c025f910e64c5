"""The pages, in the order of the menu. Each is imported when it is first asked for."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from caliop_app.pages.page import Page

# The key "above-cloud" stands for the class AboveCloudPage in above_cloud.py.
_IN_ORDER = [
    "curtain",
    "layers",
    "noise",
    "maps",
    "calibration",
    "thresholds",
    "distributions",
    "occurrence",
    "above-cloud",
    "water-clouds",
    "validation",
    "review",
    "data",
]


class _Pages(Mapping[str, type[Page]]):
    def __getitem__(self, key: str) -> type[Page]:
        if key not in _IN_ORDER:
            raise KeyError(key)
        module = import_module(f"{__name__}.{key.replace('-', '_')}")
        return getattr(module, f"{key.title().replace('-', '')}Page")

    def __iter__(self) -> Iterator[str]:
        return iter(_IN_ORDER)

    def __len__(self) -> int:
        return len(_IN_ORDER)


PAGES = _Pages()
