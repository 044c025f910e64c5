"""What every page provides."""

from typing import ClassVar

from panel.viewable import Viewable

from caliop_app.plots.chart import Figure
from caliop_app.state import State


class Page:
    key: ClassVar[str]
    """Its name in the URL."""
    title: ClassVar[str]
    group: ClassVar[str]
    sentence: ClassVar[str]
    """What it shows."""
    method: ClassVar[str]
    """The method and its source, in Markdown."""

    def __init__(self, state: State) -> None:
        self.state = state

    def controls(self) -> list[Viewable]:
        """The sidebar. It is made once for each visitor, and acts by changing the state."""
        raise NotImplementedError

    @staticmethod
    def figure(state: State) -> Figure:
        """Called after each change, on a snapshot and in another thread.

        A CaliopError is shown in the figure's place: raise one to say what the page needs.
        """
        raise NotImplementedError

    def clicked(self, panel: str, x: float, y: float) -> None:
        """The visitor has clicked a chart."""
