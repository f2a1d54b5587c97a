"""A connection to an MQTT broker, which comes back by itself once it has been made."""

import contextlib
import logging
import os
import ssl
import threading
import urllib.parse
from collections.abc import Callable
from typing import Any

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from trajax.errors import InputError

_log = logging.getLogger(__name__)
USERNAME = "TRAJAX_MQTT_USERNAME"
PASSWORD = "TRAJAX_MQTT_PASSWORD"
KEY_PASSWORD = "TRAJAX_MQTT_KEY_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEP_ALIVE_S = 10
_ANSWER_WITHIN_S = 10.0
_FLUSH_S = 2.0
_PREFIX_CHARACTERS = 1000


class Broker:
    """Publishes and listens below one prefix.

    Messages are sent at most once, since an old one is of no use.

    Args:
        url: mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.
        prefix: That of all topics.
        cafile: The certificate to trust, in place of the system's.
        client_id: By default the broker makes one up.
        certfile: This client's own certificate, with its key unless that is in `keyfile`.
    """

    def __init__(
        self,
        url: str,
        prefix: str,
        *,
        cafile: str | None = None,
        client_id: str | None = None,
        certfile: str | None = None,
        keyfile: str | None = None,
    ) -> None:
        self._address = _checked_address(url)
        self._prefix = _checked_prefix(prefix)
        self._topic: str | None = None  # The one that it listens to.
        self._answered = threading.Event()  # Set once the first connection is made or refused.
        self._refusal = ""
        self._closing = False
        self._last_sent: mqtt.MQTTMessageInfo | None = None

        self._client = mqtt.Client(CallbackAPIVersion.VERSION2, _checked_client_id(client_id))
        self._client.reconnect_delay_set(min_delay=1, max_delay=4)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_disconnect = self._on_disconnect
        self._set_login()
        self._set_tls(cafile, certfile, keyfile)

    def listen(self, name: str, receive: Callable[[bytes], None]) -> None:
        """Passes a topic's messages to `receive`, on the network's thread. Call it before `open`.

        A retained message is stale, and is left out.
        """

        def on_message(client: mqtt.Client, data: Any, message: mqtt.MQTTMessage) -> None:
            if not message.retain:
                receive(bytes(message.payload))

        self._topic = f"{self._prefix}/{name}"
        self._client.on_message = on_message

    def leave_will(self, name: str, message: bytes) -> None:
        """Has the broker publish and retain this if the connection dies. Call it before `open`."""
        self._client.will_set(f"{self._prefix}/{name}", message, retain=True)

    def open(self) -> None:
        """Connects. This must succeed at once, so that a wrong address or password shows."""
        host = self._address.hostname or ""
        port = self._address.port or _PORTS[self._address.scheme]
        where = f"{self._address.scheme}://{host}:{port}"
        try:
            self._client.connect(host, port, _KEEP_ALIVE_S)
        except ssl.SSLError as error:
            remedy = "Check the port, the host's name, --cafile and --certfile"
            raise InputError(where, f"TLS failed ({error})", remedy) from None
        except (OSError, UnicodeError) as error:
            remedy = "Start it, or check --broker"
            raise InputError(where, f"no broker answers ({error})", remedy) from None
        self._client.loop_start()
        if not self._answered.wait(_ANSWER_WITHIN_S) or self._refusal:
            self.close()
            cause = f"the broker did not let us in ({self._refusal or 'no answer'})"
            remedy = (
                f"Check {USERNAME} and {PASSWORD}, "
                "and whether the port needs mqtts://, a --certfile or a --client_id"
            )
            raise InputError(where, cause, remedy)

    def publish(self, name: str, message: bytes, *, retain: bool = False) -> None:
        """Sends a message, or drops it while the broker is away."""
        self._last_sent = self._client.publish(f"{self._prefix}/{name}", message, retain=retain)

    def flush(self) -> None:
        """Waits for what was published to leave, so that a slow link fills no queue."""
        if self._last_sent and self._last_sent.rc == mqtt.MQTT_ERR_SUCCESS:
            with contextlib.suppress(RuntimeError):  # The connection broke meanwhile.
                self._last_sent.wait_for_publish(_FLUSH_S)

    def close(self) -> None:
        self._closing = True
        self.flush()
        self._client.disconnect()
        self._client.loop_stop()

    def _set_login(self) -> None:
        username = urllib.parse.unquote(self._address.username or "") or os.environ.get(USERNAME)
        password = os.environ.get(PASSWORD)
        if password and not username:
            raise InputError(PASSWORD, "a password needs a user", f"Set {USERNAME} too")
        if password and self._address.scheme == "mqtt":
            _log.warning("the password travels unencrypted; mqtts:// protects it")
        self._client.username_pw_set(username, password)

    def _set_tls(self, cafile: str | None, certfile: str | None, keyfile: str | None) -> None:
        if self._address.scheme == "mqtts":
            self._client.tls_set_context(_tls_context(cafile, certfile, keyfile))
            return
        for flag, path in {
            "--cafile": cafile,
            "--certfile": certfile,
            "--keyfile": keyfile,
        }.items():
            if path:
                raise InputError(
                    flag, "mqtt:// uses no TLS", "Write the broker as mqtts://HOST:PORT"
                )

    def _on_connect(
        self, client: mqtt.Client, data: Any, flags: Any, reason: Any, properties: Any
    ) -> None:
        if reason.is_failure:
            self._note_refusal(str(reason))
        elif self._topic:
            client.subscribe(self._topic)
        else:
            self._answered.set()

    def _on_subscribe(
        self, client: mqtt.Client, data: Any, number: int, reasons: Any, properties: Any
    ) -> None:
        if reasons[0].is_failure:
            self._note_refusal(f"it forbids the topic {self._topic}")
        self._answered.set()

    def _on_disconnect(
        self, client: mqtt.Client, data: Any, flags: Any, reason: Any, properties: Any
    ) -> None:
        was_refused = bool(self._refusal) and self._answered.is_set()
        if not self._closing and not was_refused:
            self._note_refusal("it closed the connection")

    def _note_refusal(self, why: str) -> None:
        """Makes `open` fail or, once that has returned, only warns."""
        if self._answered.is_set():
            _log.warning("the broker is lost (%s); trying again", why)
        else:
            self._refusal = why
            self._answered.set()


def _tls_context(cafile: str | None, certfile: str | None, keyfile: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=cafile)
    except OSError as error:
        raise InputError(
            cafile, f"no certificate can be read ({error})", "Give a PEM file"
        ) from None
    if keyfile and not certfile:
        raise InputError("--keyfile", "a key needs its certificate", "Give --certfile too")
    if certfile:
        try:
            # Without a password, OpenSSL would ask for one, and a service would hang.
            context.load_cert_chain(certfile, keyfile, password=os.environ.get(KEY_PASSWORD, ""))
        except (OSError, ValueError) as error:
            remedy = (
                "Give a PEM certificate, and its own key in that file or as --keyfile. "
                f"Set {KEY_PASSWORD} if the key has a password"
            )
            cause = f"this certificate and its key cannot be used ({error})"
            raise InputError(certfile, cause, remedy) from None
    return context


def _checked_client_id(client_id: str | None) -> str:
    if client_id and not (len(client_id) <= _PREFIX_CHARACTERS and client_id.isprintable()):
        raise InputError("--client_id", f"{client_id[:80]!r} is no id", "Give a short, plain text")
    return client_id or ""


def _checked_address(url: str) -> urllib.parse.SplitResult:
    """Parses the URL, which no message repeats, as it may hold a password."""
    try:
        address = urllib.parse.urlsplit(url)
        is_valid = (
            address.scheme in _PORTS
            and address.hostname
            and address.port != 0
            and address.path in ("", "/")
        )
    except ValueError:
        is_valid = False
    if not is_valid:
        remedy = "Write it as mqtt://HOST:PORT or mqtts://HOST:PORT"
        raise InputError("--broker", "this is no broker's address", remedy)
    if address.password is not None:
        cause = "a password on the command line is visible to other users"
        raise InputError("--broker", cause, f"Set {PASSWORD}")
    return address


def _checked_prefix(prefix: str) -> str:
    is_text = 0 < len(prefix) <= _PREFIX_CHARACTERS and prefix.isprintable()
    has_wildcard = "#" in prefix or "+" in prefix
    if not is_text or has_wildcard or prefix.startswith("$"):
        cause = f"{prefix[:80]!r} cannot begin a topic"
        raise InputError("--topic", cause, "Give plain text without #, + or $")
    return prefix.rstrip("/")
