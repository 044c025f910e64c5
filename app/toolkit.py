"""Panel, imported at its first use. It takes over a second, and `caliop plot` needs no widget."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Viewable", "components", "pmui", "pn"]


class _Lazy:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    import panel as pn
    import panel_material_ui as pmui
    from panel.viewable import Viewable

    from caliop_app import components
else:
    pn, pmui, components = map(_Lazy, ("panel", "panel_material_ui", "caliop_app.components"))
    Viewable = Any  # for annotations only
