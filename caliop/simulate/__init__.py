"""A seeded simulator of CALIOP. What it makes is no evidence about the real instrument."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from caliop.simulate.flight import write_flight
    from caliop.simulate.level2 import write_level2
    from caliop.simulate.orbit import frame_times
    from caliop.simulate.products import level1, profiles, write_granule
    from caliop.simulate.scene import Scene

__all__ = [
    "Scene",
    "frame_times",
    "level1",
    "profiles",
    "write_flight",
    "write_granule",
    "write_level2",
]
_MODULES = {
    "Scene": "scene",
    "frame_times": "orbit",
    "write_flight": "flight",
    "write_level2": "level2",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that opening a finished demo does not load the simulator.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _MODULES.get(name, "products")
    return getattr(import_module(f"{__name__}.{module}"), name)
