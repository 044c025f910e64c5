"""A visitor without a browser, so that many can be timed on a small machine."""

import asyncio
import json
import re
import time
from contextlib import suppress
from itertools import count

from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import websocket_connect

_CHART = re.compile(r'"Plot", ?"id": ?"([^"]+)", ?"attributes": ?\{"name": ?"([^"]+)"')
# At commit 49a300d, the slider is a Dial and the bar of a talk is a Stage.
_SLIDER = re.compile(r'"(?:StopSlider|Dial)\d*", ?"id": ?"([^"]+)"')
_SWEEP = re.compile(r'"serial", ?(\d+)\], ?\["period", ?"(\w+)"')
_TALK = re.compile(r'"others", ?"new": ?\[\[(\d+)|"others": ?\[\[(\d+)')


class Visitor:
    """Sends what a browser would, in just enough of Bokeh's protocol to drag k, zoom and follow."""

    def __init__(self, url):
        self._url, self._numbers, self._moves = url, count(), count(1)
        self._charts, self._elements, self._waiting = {}, {}, []
        self._held = self._talk = None

    async def open(self, query):
        """The seconds until the finished figure has arrived."""
        start = time.perf_counter()
        page = await AsyncHTTPClient().fetch(f"{self._url}?{query}", request_timeout=600)
        token = re.search(r'"token": ?"([^"]+)"', page.body.decode())[1]
        request = HTTPRequest(f"ws{self._url[4:]}ws", headers={"Origin": self._url.rstrip("/")})
        self._socket = await websocket_connect(
            request, subprotocols=["bokeh", token], max_message_size=2**30
        )
        self._socket.protocol.set_nodelay(True)  # as browsers do
        self._reader = asyncio.create_task(self._read())
        await self._until(lambda text: '"ACK"' in text)
        self._send("PULL-DOC-REQ", {})
        document = await self._until(lambda text: '"roots"' in text)
        json.loads(document, object_hook=self._note_element)
        self._slider = _SLIDER.search(document)
        self._event("document_ready")
        await self._drawn()
        return time.perf_counter() - start

    async def move(self, k):
        """Let go of the first slider at k. Returns the seconds until the server has caught up."""
        start = time.perf_counter()
        self.let_go(k)
        await self._drawn()
        return time.perf_counter() - start

    def let_go(self, k):
        self._patch(kind="ModelChanged", model={"id": self._slider[1]}, attr="value", new=k)

    def drag_over(self, k):
        """A browser that holds the frames only tells the stop. Any other asks for its figure."""
        if self._held:
            self._tell("SweepPlayer", period=self._held, k=k, moves=next(self._moves))
        else:
            self.let_go(k)

    async def frames_arrived(self):
        if "SweepPlayer" in self._elements and not self._held:
            await self._until(lambda _: self._held)

    async def follow(self):
        if not self._talk:
            await self._until(lambda _: self._talk)
        self._tell("Stage" if "Stage" in self._elements else "TalkBar", follow=self._talk)

    async def zoom(self, chart, x0, x1, y0, y1):
        start = time.perf_counter()
        self._event("rangesupdate", model={"id": self._charts[chart]}, x0=x0, x1=x1, y0=y0, y1=y1)
        await self._drawn()
        return time.perf_counter() - start

    async def chart_arrived(self, name):
        """Wait for a chart that a job has to finish first."""
        if name not in self._charts:
            await self._until(lambda _: name in self._charts)

    def close(self):
        self._reader.cancel()
        self._socket.close()

    def _note_element(self, model):
        with suppress(KeyError):
            self._elements[model["attributes"]["class_name"]] = model["id"]
        return model

    async def _read(self):
        while (message := await self._socket.read_message()) is not None:
            if not isinstance(message, str):
                continue
            self._charts |= {name: model for model, name in _CHART.findall(message)}
            if sweep := _SWEEP.search(message):
                self._held = sweep[2]
                self._tell("SweepPlayer", held=int(sweep[1]))
            if talk := _TALK.search(message):
                self._talk = int(talk[1] or talk[2])
            for wanted, arrival in self._waiting:
                if not arrival.done() and wanted(message):
                    arrival.set_result(message)

    async def _drawn(self):
        await self._until(lambda text: re.search(r'"attr": ?"busy", ?"new": ?false', text))

    async def _until(self, wanted):
        self._waiting = [(wanted, arrival := asyncio.Future())]
        async with asyncio.timeout(600):
            return await arrival

    def _tell(self, element, **data):
        self._event("data_event", model={"id": self._elements[element]}, data=_as_map(data))

    def _event(self, name, **values):
        event = {"type": "event", "name": name, "values": _as_map(values)}
        self._patch(kind="MessageSent", msg_type="bokeh_event", msg_data=event)

    def _patch(self, **event):
        self._send("PATCH-DOC", {"events": [event]})

    def _send(self, kind, content):
        for part in ({"msgid": str(next(self._numbers)), "msgtype": kind}, {}, content):
            self._socket.write_message(json.dumps(part))


def _as_map(values):
    return {"type": "map", "entries": [*values.items()]}
