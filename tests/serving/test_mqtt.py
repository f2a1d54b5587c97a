"""Against a real Mosquitto on loopback."""

import contextlib
import getpass
import json
import os
import queue
import shutil
import signal
import socket
import subprocess
import sys
import time

import pytest

import trajax
from tests import runs, traffic
from trajax.serving import mqtt
from trajax.serving.broker import KEY_PASSWORD, PASSWORD, USERNAME, Broker
from trajax.serving.service import Service

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
PATIENCE_S = 60
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed (see BUILD.md)"),
]


class Mosquitto:
    """Of its listeners, one is open, one wants a password, and one a certificate and an id."""

    def __init__(self, folder):
        self.folder = folder
        self.cafile = str(folder / "cert.pem")
        with (
            socket.create_server(("127.0.0.1", 0)) as one,
            socket.create_server(("127.0.0.1", 0)) as other,
            socket.create_server(("127.0.0.1", 0)) as third,
        ):
            self.port = one.getsockname()[1]
            tls_port = other.getsockname()[1]
            managed_port = third.getsockname()[1]
        self.managed_url = f"mqtts://127.0.0.1:{managed_port}"
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.tls_url = f"mqtts://127.0.0.1:{tls_port}"
        for command in (
            "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
            " -addext subjectAltName=IP:127.0.0.1",
            "openssl req -x509 -newkey rsa:2048 -passout pass:sesame -keyout unit.key -out unit.pem"
            " -subj /CN=unit",
            "mosquitto_passwd -c -b passwords unit sesame",
        ):
            subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        config = [
            f"user {getpass.getuser()}",
            "per_listener_settings true",
            f"listener {tls_port} 127.0.0.1",
            "certfile cert.pem",
            "keyfile key.pem",
            "password_file passwords",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
            f"listener {managed_port} 127.0.0.1",
            "certfile cert.pem",
            "keyfile key.pem",
            "cafile unit.pem",
            "require_certificate true",
            "use_identity_as_username true",
            "acl_file rights",
        ]
        (folder / "rights").write_text("pattern write %c/#\n")  # Below the client's id alone.
        (folder / "config").write_text("\n".join(config) + "\n")

    def start(self):
        command = [MOSQUITTO, "-c", "config"]
        self.process = subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL)
        while self.process.poll() is None:
            with (
                contextlib.suppress(ConnectionRefusedError),
                socket.create_connection(("127.0.0.1", self.port)),
            ):
                return
            time.sleep(0.02)
        pytest.fail("mosquitto did not start")

    def stop(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture(scope="module")
def mosquitto(tmp_path_factory):
    server = Mosquitto(tmp_path_factory.mktemp("mosquitto"))
    server.start()
    yield server
    server.stop()


@pytest.fixture
def listen(mosquitto):
    """`listen(prefix, name)` gives a connection, and a queue of that topic's messages."""
    with contextlib.ExitStack() as stack:

        def listen(prefix, name):
            broker = Broker(mosquitto.url, prefix)
            received = queue.Queue()
            broker.listen(name, lambda message: received.put(json.loads(message)))
            broker.open()
            stack.callback(broker.close)
            return broker, received

        yield listen


def frame(time_s):
    agents = [{"id": "7", "x": 10 * time_s, "y": 0}]
    return json.dumps({"time_s": time_s, "agents": agents}).encode()


def wait_for(health, status):
    deadline = time.monotonic() + PATIENCE_S
    while (message := health.get(timeout=PATIENCE_S))["status"] != status:
        assert time.monotonic() < deadline
    return message


def test_when_behind_all_frames_join_the_tracks_and_only_the_newest_is_answered(listen):
    broker, forecasts = listen("behind", "forecasts")
    _, errors = listen("behind", "errors")
    service = Service(trajax.load("cv"), None, max_agents=128)
    inbox = mqtt.Inbox()
    for message in (*(frame(n / 10) for n in range(31)), b"{"):
        inbox.put(message)
    mqtt.answer_newest(service, broker, inbox)
    answer = forecasts.get(timeout=PATIENCE_S)
    assert (answer["time_s"], answer["forecasts"][0]["modes"][0]["xy"][0]) == (3.0, [31, 0])
    assert "not JSON" in errors.get(timeout=PATIENCE_S)["error"]
    assert service.counts == {"answered": 1, "errors": 1, "skipped": 30}


def test_warnings_have_a_topic_of_their_own(listen):
    broker, warnings = listen("warned", "warnings")
    service = Service(trajax.load("cv"), None, max_agents=128, warn_at=0.5)
    inbox = mqtt.Inbox()
    for step in range(10):
        agents = [
            {"id": name, "type": "car", "x": sign * (step - 20), "y": 0}
            for name, sign in (("a", 1), ("b", -1))
        ]
        inbox.put(json.dumps({"time_s": step / 10, "agents": agents}).encode())
    mqtt.answer_newest(service, broker, inbox)
    message = warnings.get(timeout=PATIENCE_S)
    assert set(message) == {"format_version", "time_s", "warnings"}
    assert [warning["ids"] for warning in message["warnings"]] == [["a", "b"]]


def test_over_tls_the_server_outlives_a_broker_restart_and_ends_cleanly(
    mosquitto, listen, tmp_path, cli
):
    flags = (
        f"--broker={mosquitto.tls_url}",
        f"--cafile={mosquitto.cafile}",
        "--health_every=0.2",
        "--max_agents=9",
    )
    broker, forecasts = listen("trajax", "forecasts")
    _, health = listen("trajax", "health")
    login = {USERNAME: "unit", PASSWORD: "sesame"}
    with runs.start("serve", "--model=cv", *flags, env=login) as server:
        try:
            wait_for(health, "ready")
            broker.publish("frames", frame(0.0))
            assert forecasts.get(timeout=PATIENCE_S)["time_s"] == 0

            mosquitto.stop()
            mosquitto.start()
            _, forecasts = listen("trajax", "forecasts")
            _, health = listen("trajax", "health")
            wait_for(health, "ready")
            wait_for(health, "ready")  # The first may have overtaken the new subscription.
            traffic.track("7", [0.1, 0.2], [1, 2]).write_parquet(tmp_path / "car.parquet")
            assert cli("replay", source=tmp_path / "car.parquet", broker=mosquitto.url).status == 0
            while (answer := forecasts.get(timeout=PATIENCE_S))["time_s"] != 0.2:
                pass
            assert answer["forecasts"][0]["modes"][0]["xy"][0] == [3, 0]

            server.send_signal(signal.SIGTERM)
            assert wait_for(health, "stopped")["latency_ms"]["p99"] > 0
            assert server.wait(PATIENCE_S) == 0
            assert "sesame" not in server.stderr.read()
        finally:
            server.kill()


def test_the_example_subscriber_shifts_a_forecast_by_its_age(mosquitto, listen):
    broker, _ = listen("example", "unused")
    forecast = {"id": "7", "modes": [{"probability": 1, "xy": [[n, 0] for n in range(1, 1001)]}]}
    answer = {"time_s": 0, "step_s": 0.1, "forecasts": [forecast]}
    broker.publish("frames", frame(0.3), retain=True)
    broker.publish("forecasts", json.dumps(answer), retain=True)
    address = ["127.0.0.1", str(mosquitto.port)]
    command = [sys.executable, "examples/subscriber.py", *address, "example"]
    with subprocess.Popen(command, cwd=runs.ROOT, stdout=subprocess.PIPE) as subscriber:
        seen = json.loads(subscriber.stdout.readline())
        subscriber.kill()
    assert seen["age_ms"] >= 300
    assert seen["in_one_second"]["7"] == pytest.approx([10 + seen["age_ms"] / 100, 0], abs=0.01)


@pytest.mark.parametrize(
    ("password", "trusted", "cause"), [("wrong", True, "not let us in"), ("sesame", False, "TLS")]
)
def test_a_wrong_password_or_an_untrusted_certificate_is_an_error(
    mosquitto, monkeypatch, password, trusted, cause
):
    monkeypatch.setenv(USERNAME, "unit")
    monkeypatch.setenv(PASSWORD, password)
    with pytest.raises(trajax.InputError, match=cause):
        Broker(mosquitto.tls_url, "trajax", cafile=mosquitto.cafile if trusted else None).open()


def test_a_password_in_the_address_or_a_wildcard_in_the_topic_is_refused(mosquitto, cli):
    for flags in (
        {"broker": mosquitto.url.replace("//", "//unit:sesame@")},
        {"broker": mosquitto.url, "topic": "a/#"},
    ):
        outcome = cli("serve", model="cv", **flags)
        assert outcome.status == 2 and "sesame" not in outcome.err


def test_a_managed_broker_takes_a_client_with_its_id_and_its_certificate(
    mosquitto, listen, monkeypatch, tmp_path, cli
):
    _, frames = listen("managed", "frames")
    traffic.track("7", [0.1, 0.2], [1, 2]).write_parquet(tmp_path / "car.parquet")
    identity = {
        "client_id": "managed",
        "certfile": mosquitto.folder / "unit.pem",
        "keyfile": mosquitto.folder / "unit.key",
    }

    def replay(*left_out):
        flags = {name: value for name, value in identity.items() if name not in left_out}
        flags |= {"broker": mosquitto.managed_url, "cafile": mosquitto.cafile, "topic": "managed"}
        return cli("replay", source=tmp_path / "car.parquet", **flags)

    assert KEY_PASSWORD in replay().err
    monkeypatch.setenv(KEY_PASSWORD, "sesame")
    replay("client_id")
    assert "--certfile" in replay("certfile", "keyfile").err
    assert frames.empty()
    assert replay().status == 0
    assert frames.get(timeout=PATIENCE_S)["time_s"] == 0.1
