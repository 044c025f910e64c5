from bokeh import models
from bokeh.core.property.descriptors import PropertyDescriptor
from bokeh.themes import Theme

from caliop_app.render.live.plain_defaults import remember_defaults


def test_remembered_defaults_are_those_of_bokeh(monkeypatch):
    kinds = models.Line, models.Scatter, models.Legend, models.Title, models.Div, models.Range1d

    def defaults():
        return [repr(kind().properties_with_values(include_undefined=True)) for kind in kinds]

    before = defaults()
    for name in ("_get_default", "has_unstable_default"):
        monkeypatch.setattr(PropertyDescriptor, name, getattr(PropertyDescriptor, name))
    remember_defaults()
    assert defaults() == defaults() == before

    first, second = models.Plot(), models.Plot()
    first.tags.append("own")
    assert second.tags == [] and first.toolbar is not second.toolbar
    Theme(json={"attrs": {"Line": {"line_width": 7}}}).apply_to_model(themed := models.Line())
    assert (themed.line_width, models.Line().line_width) == (7, 1)
