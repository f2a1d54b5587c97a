"""What both ends of a feed share: the flags that name a broker, and a clean end on a signal."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from absl import flags as absl_flags

from trajax.errors import InputError

from .command import Command

if TYPE_CHECKING:
    from trajax.serving.broker import Broker


_CONNECTION = {
    "cafile": "The certificate to trust, in place of the system's.",
    "client_id": "The MQTT client id. No two clients of a broker may share one.",
    "certfile": "This client's own certificate, for a broker that asks for one.",
    "keyfile": "The key of --certfile, unless that file holds it."
    " TRAJAX_MQTT_KEY_PASSWORD unlocks it.",
}


def add(command: Command) -> None:
    """Adds --broker, --topic and the flags of the connection."""
    purpose = (
        "mqtt://HOST:PORT, or mqtts:// for TLS."
        " TRAJAX_MQTT_USERNAME and TRAJAX_MQTT_PASSWORD log in."
    )
    command.flag(absl_flags.DEFINE_string, "broker", None, purpose)
    command.flag(absl_flags.DEFINE_string, "topic", "trajax", "The prefix of the MQTT topics.")
    for name, purpose in _CONNECTION.items():
        command.flag(absl_flags.DEFINE_string, name, None, purpose)


def broker(flags: Any) -> "Broker | None":
    """Makes the broker that the flags name, if any, without connecting to it."""
    if not flags.broker:
        for name in ("topic", *_CONNECTION):
            if flags[name].present:
                raise InputError(f"--{name}", "it is for MQTT alone", "Give --broker too")
        return None
    from trajax.serving.broker import Broker

    return Broker(flags.broker, flags.topic, **{name: flags[name].value for name in _CONNECTION})


@contextlib.contextmanager
def stopping() -> Iterator[threading.Event]:
    """Yields an event that SIGTERM or SIGINT sets, so that the message in hand can be finished.

    The same signal again ends the process at once.
    """
    stop = threading.Event()

    def handle(number: int, _: Any) -> None:
        signal.signal(number, signal.SIG_DFL)
        # A handler may interrupt a thread that holds the event's lock.
        threading.Thread(target=stop.set).start()

    before = {number: signal.signal(number, handle) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
