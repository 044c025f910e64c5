"""Bokeh 3.9 works out and validates a default at each read, which is half of what a page costs."""

from typing import Any

from bokeh.core.has_props import HasProps
from bokeh.core.property.descriptors import PropertyDescriptor

_work_out = PropertyDescriptor._get_default
_is_made_anew = PropertyDescriptor.has_unstable_default
_IMMUTABLE = (type(None), bool, int, float, str)
_defaults: dict[tuple[type, str], Any] = {}
_made_anew: dict[tuple[type, str], bool] = {}


def remember_defaults() -> None:
    """From now on, Bokeh works out an immutable default once for each class of model."""
    PropertyDescriptor._get_default = _default
    PropertyDescriptor.has_unstable_default = _has_unstable_default


def _default(descriptor: PropertyDescriptor, model: HasProps) -> Any:
    if model.__dict__.get("__themed_values__"):
        return _work_out(descriptor, model)
    if (key := (type(model), descriptor.name)) in _defaults:
        return _defaults[key]
    value = _work_out(descriptor, model)
    if isinstance(value, _IMMUTABLE) and not descriptor.has_unstable_default(model):
        _defaults[key] = value
    return value


def _has_unstable_default(descriptor: PropertyDescriptor, model: HasProps) -> bool:
    if (key := (type(model), descriptor.name)) not in _made_anew:
        _made_anew[key] = _is_made_anew(descriptor, model)
    return _made_anew[key]
