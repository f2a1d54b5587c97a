"""Serves over MQTT.

When frames come faster than they are answered, all join the tracks and the newest is answered.
"""

import collections
import threading
import time
from typing import NamedTuple

from trajax.serving import messages
from trajax.serving.broker import Broker
from trajax.serving.service import Accepted, Service

_POLL_S = 0.1
_MOST_WAITING = 16


class Received(NamedTuple):
    received_s: float  # On the clock of `time.monotonic`.
    message: bytes


class Backlog(NamedTuple):
    waiting: list[Received]
    dropped: int  # How many older ones were pushed out.


class Inbox:
    """The latest messages. One thread puts them in, and another takes them."""

    def __init__(self) -> None:
        self._waiting: collections.deque[Received] = collections.deque(maxlen=_MOST_WAITING)
        self._dropped = 0
        self._changed = threading.Condition()

    def put(self, message: bytes) -> None:
        """Adds a message. Of one that is too long, it keeps just enough to have it refused."""
        with self._changed:
            if len(self._waiting) == _MOST_WAITING:
                self._dropped += 1
            self._waiting.append(Received(time.monotonic(), message[: messages.FRAME_BYTES + 1]))
            self._changed.notify()

    def take(self, within_s: float) -> Backlog:
        """Takes out all that came since the last call, waiting up to `within_s` for a first one."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting, within_s)
            backlog = Backlog(list(self._waiting), self._dropped)
            self._waiting.clear()
            self._dropped = 0
            return backlog


def connect(broker: Broker) -> Inbox:
    """Opens the connection and announces the server. Frames arrive in the inbox from then on."""
    inbox = Inbox()
    broker.listen("frames", inbox.put)
    broker.leave_will("health", messages.encode({"status": "lost"}))
    broker.open()
    broker.publish("health", messages.encode({"status": "starting"}), retain=True)
    return inbox


def serve_topics(
    service: Service, broker: Broker, inbox: Inbox, stop: threading.Event, *, health_every_s: float
) -> None:
    """Answers the inbox's frames and publishes the server's health, until `stop` is set."""
    inbox.take(0)  # What came during compilation is stale.
    health_due_s = time.monotonic()
    while not stop.is_set():
        if time.monotonic() >= health_due_s:
            broker.publish("health", service.health("ready"), retain=True)
            health_due_s = time.monotonic() + health_every_s
        answer_newest(service, broker, inbox)
    broker.publish("health", service.health("stopped"), retain=True)


def answer_newest(service: Service, broker: Broker, inbox: Inbox) -> None:
    """Takes all waiting frames into the tracks, reports the faulty ones, and answers the newest."""
    backlog = inbox.take(_POLL_S)
    service.counts["skipped"] += backlog.dropped
    newest: Accepted | None = None
    newest_received_s = 0.0
    for received_s, message in backlog.waiting:
        outcome = service.accept(message)
        if isinstance(outcome, bytes):
            broker.publish("errors", outcome)
            continue
        if newest is not None:
            service.counts["skipped"] += 1
        newest = outcome
        newest_received_s = received_s
    if newest is None:
        return

    errors_before = service.counts["errors"]
    answer = service.forecast(newest)
    has_failed = service.counts["errors"] > errors_before
    if service.latest_warnings and not has_failed:
        broker.publish("warnings", service.latest_warnings)
    broker.publish("errors" if has_failed else "forecasts", answer)
    broker.flush()
    service.note_latency(newest_received_s)
