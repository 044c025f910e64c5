"""Save, import, export and reset the thresholds."""

import base64
import binascii

import param
from panel.viewable import Viewable

from caliop import CaliopError, Thresholds
from caliop.detection.thresholds import PRESETS
from caliop_app.components import PresetActions
from caliop_app.sidebar import controls
from caliop_app.state import State


def preset_actions(state: State) -> Viewable:
    widget = PresetActions(
        savable=state.visitor.may_write, **controls.WIDE | {"margin": (0, 12, 4, 12)}
    )

    def asked(event: param.parameterized.Event) -> None:
        try:
            widget._send_msg(act(state, event.new))
        except CaliopError as error:
            widget._send_msg({"refused": str(error)})

    widget.param.watch(asked, "message")
    return widget


def act(state: State, request: object) -> dict[str, str]:
    """Do what the browser asks, and return the answer for it."""
    match request:
        case "name":
            return {"suggest": "" if state.thresholds.name in PRESETS else state.thresholds.name}
        case {"save": str(name), "note": str(note)}:
            state.visitor.require_writing()
            saved = state.workspace.presets.save(name, state.thresholds, note)
            state.thresholds = saved
            return {"done": f"Saved as revision {len(state.workspace.presets.history(saved.name))}"}
        case {"import": str(name), "content": str(content)}:
            try:
                text = base64.b64decode(content)
            except binascii.Error as error:
                raise CaliopError(f"{name}: did not arrive whole") from error
            imported = Thresholds.from_text(text, name)
            state.thresholds = imported.replace(name=imported.name[:100])
            return {"done": f"Imported {name}"}
        case "export":
            return {"file": f"{state.thresholds.name}.toml", "text": state.thresholds.to_toml()}
        case "reset":
            state.thresholds = Thresholds.preset("wu2011")
    return {"done": ""}
