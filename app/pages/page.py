"""What every page provides."""

from collections.abc import Callable
from typing import ClassVar

from caliop_app.plots.chart import Figure
from caliop_app.state import State
from caliop_app.toolkit import Viewable


class Page:
    key: ClassVar[str]
    """Its name in the URL."""
    title: ClassVar[str]
    group: ClassVar[str]
    sentence: ClassVar[str]
    """What it shows."""
    method: ClassVar[str]
    """The method and its source, in Markdown."""
    has_body: ClassVar[bool] = False
    """Whether the browser shows `body()` in place of the figure."""

    # Given by the shell: show a link's view, and present a review from one of its views on.
    open: Callable[[str], None]
    present: Callable[[str, int], None]

    def __init__(self, state: State) -> None:
        self.state = state

    def controls(self) -> list[Viewable]:
        """The sidebar. It is made once for each visitor, and acts by changing the state."""
        raise NotImplementedError

    def body(self) -> Viewable:
        raise NotImplementedError

    @staticmethod
    def figure(state: State) -> Figure:
        """Called after each change, on a snapshot and in another thread.

        A CaliopError is shown in the figure's place: raise one to say what the page needs.
        For slow work, let `Pending` through, or put a `Notice` in a panel and its job in `jobs`.
        """
        raise NotImplementedError

    def clicked(self, panel: str, x: float, y: float) -> None:
        """The visitor has clicked a chart."""
