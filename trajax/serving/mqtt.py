"""Serves over MQTT. When frames come faster than they are answered, all join the tracks and the newest is answered."""

import collections
import threading
import time

from trajax.serving import messages
from trajax.serving.broker import Broker
from trajax.serving.service import Accepted, Service

_POLL_S = 0.1
_WAITING = 16


class Inbox:
    """The latest messages with their times of arrival. One thread puts them in, and another takes them."""

    def __init__(self) -> None:
        self._messages: collections.deque[tuple[float, bytes]] = collections.deque(maxlen=_WAITING)
        self._changed, self._dropped = threading.Condition(), 0

    def put(self, message: bytes) -> None:
        with self._changed:
            self._dropped += len(self._messages) == _WAITING
            self._messages.append((time.monotonic(), message[: messages.FRAME_BYTES + 1]))
            self._changed.notify()

    def take(self, within_s: float) -> tuple[list[tuple[float, bytes]], int]:
        """All that wait, and how many were pushed out since the last call."""
        with self._changed:
            self._changed.wait_for(lambda: self._messages, within_s)
            taken, self._dropped = (list(self._messages), self._dropped), 0
            self._messages.clear()
            return taken


def connect(broker: Broker) -> Inbox:
    inbox = Inbox()
    broker.listen("frames", inbox.put)
    broker.leave_will("health", messages.encode({"status": "lost"}))
    broker.open()
    broker.publish("health", messages.encode({"status": "starting"}), retain=True)
    return inbox


def serve_topics(
    service: Service, broker: Broker, inbox: Inbox, stop: threading.Event, *, health_every_s: float
) -> None:
    inbox.take(0)  # What came during compilation is stale.
    due_s = time.monotonic()
    while not stop.is_set():
        if time.monotonic() >= due_s:
            broker.publish("health", service.health("ready"), retain=True)
            due_s = time.monotonic() + health_every_s
        answer_newest(service, broker, inbox)
    broker.publish("health", service.health("stopped"), retain=True)


def answer_newest(service: Service, broker: Broker, inbox: Inbox) -> None:
    waiting, dropped = inbox.take(_POLL_S)
    newest: tuple[float, Accepted] | None = None
    service.counts["skipped"] += dropped
    for received_s, message in waiting:
        if isinstance(accepted := service.accept(message), bytes):
            broker.publish("errors", accepted)
        else:
            service.counts["skipped"] += newest is not None
            newest = received_s, accepted
    if newest:
        errors, answer = service.counts["errors"], service.forecast(newest[1])
        broker.publish("forecasts" if service.counts["errors"] == errors else "errors", answer)
        broker.flush()
        service.note_latency(newest[0])
