"""Send the browser a figure at every stop of k, so that the slider repaints it by itself."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from itertools import count

import param
from bokeh import models
from bokeh.document import Document

from caliop import CaliopError
from caliop.detection.stops import K_STOPS
from caliop.instrument import PERIODS
from caliop.plot.charts.figure import Figure
from caliop_app import link
from caliop_app.elements import Element, callback_scheduler
from caliop_app.pages import figure_so_far
from caliop_app.render.live.canvas import Canvas, Views
from caliop_app.render.live.frames import Frames, frames_of
from caliop_app.state import State

_log = logging.getLogger(__name__)
# One thread for all visitors, so that of those with the same view only the first makes its frames.
_thread = ThreadPoolExecutor(1, "sweep")
_REST_MS = 400  # for which a view must stay as it is
_serials = count()
_urgent: set[Future] = set()
_LONGEST_PAUSE = 0.5  # seconds before each stop
_Property = tuple[models.Model, str]


class SweepPlayer(Element):
    pass


class _AbandonedError(Exception):
    """The visitor has gone on to another view."""


@dataclass(frozen=True)
class Sweep:
    """A view at all stops of one period's k. Two are equal if they have the same frames."""

    period: str
    query: str
    revision: int
    state: State = field(compare=False)
    abandoned: threading.Event = field(compare=False, default_factory=threading.Event)

    @classmethod
    def of(cls, state: State, period: str) -> "Sweep":
        alike = with_k(state, period, 0) if k_of(state, period) in K_STOPS else state
        return cls(period, link.to_query(alike), state.workspace.revision, state)

    def frames(self) -> Frames | None:
        """Those of the stops, and then that of the view's own k if it lies between them."""
        return self.state.workspace._cached(_frames, self)


def give_way_to(work: Future) -> None:
    """Sweeps pause for work that a visitor waits for, since they would share the GIL with it."""
    _urgent.add(work)
    work.add_done_callback(_urgent.discard)


def k_of(state: State, period: str) -> float:
    return state.thresholds.rule(state.channel, period).k


def with_k(state: State, period: str, k: float) -> State:
    return state.snapshot(thresholds=state.thresholds.with_rule(state.channel, period, k=k))


def _frames(sweep: Sweep) -> Frames | None:
    def figures() -> Iterator[Figure]:
        for k in dict.fromkeys([*K_STOPS, k_of(sweep.state, sweep.period)]):
            wait(_urgent.copy(), _LONGEST_PAUSE)
            if sweep.abandoned.is_set():
                raise _AbandonedError
            figure = figure_so_far(with_k(sweep.state, sweep.period, k))
            for job in figure.jobs:  # Nobody has asked for this work yet.
                job.cancel()
            if figure.jobs:
                raise _AbandonedError
            yield figure

    return frames_of(figures(), sweep.state.theme)


class Sweeps:
    """One visitor's sweeps. While one covers the state, the server leaves the canvas as it is."""

    def __init__(self, state: State, canvas: Canvas, document: Document) -> None:
        self._state, self._canvas, self._document = state, canvas, document
        self._later = callback_scheduler(document)
        self.player = SweepPlayer(margin=0, height=0)
        self.player.param.watch(self._heard, "message")
        self.on_drag: Callable[[str, float], object] = lambda *_: None
        self.on_outdated: Callable[[], object] = lambda: None
        """This is called if the browser has shown a frame of an earlier view."""
        self._views: Views = {}
        self._wanted: dict[str, Sweep] = {}
        self._sent: dict[int, Sweep] = {}
        self._held: dict[str, Sweep] = {}
        self._usable: set[str] = set()
        """The periods whose held frames are those of the present state."""
        self._swept: set[_Property] = set()
        self._is_moved = False
        """Whether the browser may have other values of the swept properties than the server."""
        self._drawn: dict[str, float] = {}
        """The k of each period in the figure that the server's models have."""
        self._moves = 0

    def show(self, state: State, figure: Figure, views: Views) -> None:
        """Bring the browser to a state's figure, and then prepare the sweeps that it lacks."""
        if views != self._views or not self._held_for(state):
            self._send(figure, views)
            self._drawn = {period: k_of(state, period) for period in PERIODS}
        periods = () if figure.jobs else figure.k_periods
        wanted = {period: Sweep.of(state, period) for period in periods}
        for period, sweep in list(self._wanted.items()):
            if wanted.get(period) != sweep or sweep.abandoned.is_set():
                self._forget(period)
        for period, sweep in wanted.items():
            if period not in self._wanted:
                self._wanted[period] = sweep
                self._document.add_timeout_callback(partial(self._start, sweep), _REST_MS)

    def catch_up(self) -> None:
        """The state has changed: show its frame at once, or stop making those of another view."""
        self._usable = self._held_for(self._state)
        if self._usable:
            self._move(self._ks())
        for period, sweep in self._wanted.items():
            if period not in self._held and sweep != Sweep.of(self._state, period):
                sweep.abandoned.set()

    def follow(self, period: str, k: float) -> bool:
        """Show where a presenter's slider is, if the browser has the frame."""
        if is_held := period in self._usable:
            self._move(self._ks() | {period: k})
        return is_held

    def clear(self) -> None:
        for period in list(self._wanted):
            self._forget(period)

    def _held_for(self, state: State) -> set[str]:
        return {period for period, held in self._held.items() if held == Sweep.of(state, period)}

    def _ks(self) -> dict[str, float]:
        return {period: k_of(self._state, period) for period in PERIODS}

    def _move(self, ks: dict[str, float]) -> None:
        self._is_moved |= ks != self._drawn
        self.player._send_msg({"ks": ks, "moves": self._moves})

    def _send(self, figure: Figure, views: Views) -> None:
        for period in {sweep.period for sweep in self._sent.values()}:
            self._forget(period)
        before = {each: getattr(*each) for each in self._swept if self._is_moved}
        self._views, self._is_moved = views, False
        self._canvas.show(figure, views)
        shown = {each for _, view in views.values() for each in view.changing().values()}
        self._swept &= shown
        for (model, name), value in before.items():
            if (model, name) in shown and getattr(model, name) is value:
                model.trigger(name, value, value)

    def _forget(self, period: str) -> None:
        sweep = self._wanted.pop(period)
        sweep.abandoned.set()
        self._held.pop(period, None)
        self._usable.discard(period)
        for serial in [serial for serial, sent in self._sent.items() if sent is sweep]:
            del self._sent[serial]
            self.player._send_msg({"forget": period})

    def _start(self, sweep: Sweep) -> None:
        if not sweep.abandoned.is_set():
            made = _thread.submit(sweep.frames)
            made.add_done_callback(lambda _: self._later(partial(self._made, sweep, made)))
            self._end_with_tab(sweep, made)

    def _end_with_tab(self, sweep: Sweep, made: Future[Frames | None]) -> None:
        """Bokeh keeps a closed tab's session for longer than its sweep would hold up others'."""
        if not self._document.session_context.session.connection_count:
            sweep.abandoned.set()
        elif not made.done():
            self._document.add_timeout_callback(partial(self._end_with_tab, sweep, made), _REST_MS)

    def _made(self, sweep: Sweep, made: Future[Frames | None]) -> None:
        """Without frames, each move of the slider goes to the server."""
        if error := made.exception():
            if not isinstance(error, _AbandonedError | CaliopError):
                _log.error("Could not sweep ?%s", sweep.query, exc_info=error)
            return
        if sweep.abandoned.is_set() or not (frames := made.result()):
            return
        changing = {name: view.changing() for name, (_, view) in self._views.items()}
        properties = [changing[name][part] for name, part in frames.parts]
        self._swept.update(properties)
        self._sent[serial := next(_serials)] = sweep
        ks = {period: k_of(sweep.state, period) for period in PERIODS}
        about = {
            "serial": serial,
            "period": sweep.period,
            "stops": list(dict.fromkeys([*K_STOPS, ks.pop(sweep.period)])),
            "given": ks,
            "drawn": None if self._is_moved else self._drawn[sweep.period],
            "properties": [[model.id, name] for model, name in properties],
        }
        self.player._send_msg({"sweep": about, "packed": frames.packed.tobytes()})

    def _heard(self, event: param.parameterized.Event) -> None:
        match event.new:
            case {"held": int(serial)} if serial in self._sent:
                sweep = self._sent[serial]
                self._held[sweep.period] = sweep
                self.catch_up()
            case {"period": str(period), "k": k, "moves": int(moves)} if (
                period in PERIODS and k in K_STOPS
            ):
                self._is_moved, self._moves = True, moves
                self.on_drag(period, k)
                if period not in self._held:
                    self.on_outdated()
