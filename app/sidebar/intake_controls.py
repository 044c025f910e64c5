"""The sidebar's controls for adding and removing granules. `hosting.intake_routes` answers them."""

from caliop.simulate.demo import is_demo
from caliop_app.sidebar import controls
from caliop_app.state import State
from caliop_app.toolkit import Viewable, components, pn

_DEMO = "The demo takes no real granules. For your own, start with <code>caliop serve PATH</code>."


def intake(state: State) -> list[Viewable]:
    heading = controls.section("Add and remove")
    if not state.visitor.may_write:
        return [heading, _remark("This dashboard is read-only.")]
    if is_demo(state.workspace.folder):
        return [heading, _remark(_DEMO)]
    buttons = components.IntakeButtons(has_folders=bool(state.visitor.folders), **controls.WIDE)
    state.param.watch(lambda _: buttons.param.update(revision=state.workspace.revision), "version")
    return [heading, buttons]


def _remark(html: str) -> Viewable:
    style = {"font-size": "13px", "color": "var(--mui-palette-text-secondary)"}
    return pn.pane.HTML(html, styles=style, **controls.WIDE)
