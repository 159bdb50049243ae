"""A real Mosquitto on a free loopback port, and a subscriber to it."""

import getpass
import json
import os
import queue
import shutil
import signal
import socket
import subprocess
import threading
import time
from pathlib import Path

from paho.mqtt import client as mqtt

HOST = "127.0.0.1"
TIMEOUT = 120
# What a broker needs to keep a subscriber's queue through a crash.
PERSISTENT = ("persistence true", "autosave_interval 10", "max_queued_messages 0")


def program(name):
    """Return the path of one of Mosquitto's programs. Debian keeps the broker in /usr/sbin."""
    found = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    assert found, f"{name} is missing; run: apt install mosquitto mosquitto-clients"
    return found


def free_port():
    """Return a loopback port that nothing listens on."""
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


class Mosquitto:
    """A broker that keeps its port and its files when it is killed and started again.

    Entering starts it, unless `started` is false. Leaving kills it.

    Args:
        folder: For its configuration, its database and `mosquitto.log`.
        settings: Further lines of mosquitto.conf, such as `PERSISTENT`.
        users: Names and passwords. With them, nobody else may connect.
    """

    def __init__(self, folder, *settings, users=None, started=True):
        self.folder, self.port = Path(folder), free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self.process, self._started = None, started
        self.folder.mkdir(parents=True, exist_ok=True)
        self.configure(*settings, users=users)

    def configure(self, *settings, users=None):
        """Write the configuration for the next start."""
        lines = [f"user {getpass.getuser()}", f"persistence_location {self.folder}/"]
        lines += [f"listener {self.port} {HOST}", f"allow_anonymous {str(not users).lower()}"]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{n}:{p}\n" for n, p in users.items()), "utf-8")
            passwords.chmod(0o600)
            subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        (self.folder / "mosquitto.conf").write_text("\n".join([*lines, *settings, ""]), "utf-8")

    @property
    def log(self):
        """What the broker has printed, in all its runs."""
        return (self.folder / "mosquitto.log").read_text("utf-8", "replace")

    def start(self):
        """Start the broker, and wait until it listens."""
        with open(self.folder / "mosquitto.log", "ab") as log:
            runs = self.log.count(" running\n")
            command = [program("mosquitto"), "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + TIMEOUT
        while self.log.count(" running\n") == runs:
            assert self.process.poll() is None, self.log
            assert time.monotonic() < deadline, self.log
            time.sleep(0.005)

    def stop(self):
        """End the broker in good order, so that it saves its database."""
        self._end(signal.SIGTERM)

    def kill(self):
        """End the broker as a crash would."""
        self._end(signal.SIGKILL)

    def _end(self, number):
        if self.process is not None:
            self.process.send_signal(number)
            self.process.wait()

    def __enter__(self):
        if self._started:
            self.start()
        return self

    def __exit__(self, *error):
        self.kill()


class MqttSubscriber:
    """Subscribes with QoS 1, and reconnects. Entering waits until the subscription holds.

    Args:
        broker: A `Mosquitto`.
        topic: The filter.
        session: A client id, for a persistent session.
        login: A name and a password.
        tls: An `ssl.SSLContext`.
    """

    def __init__(self, broker, topic="gmac/+/up", *, session="", login=None, tls=None):
        self.messages, self._port = queue.SimpleQueue(), broker.port
        self._subscribed = threading.Event()
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, session, clean_session=not session)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _client, _data, message: self.messages.put(message)
        client.reconnect_delay_set(0.05, 0.5)
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set_context(tls)
        self._client = client

    def receive(self):
        """Return paho's next message, which has `topic`, `payload`, `qos` and `retain`."""
        return self.messages.get(timeout=TIMEOUT)

    def take(self, count):
        """Return the JSON objects of the next messages."""
        return [json.loads(self.receive().payload) for _ in range(count)]

    def join(self):
        """Connect, and wait until the subscription holds."""
        self._subscribed.clear()
        self._client.connect(HOST, self._port)
        self._client.loop_start()
        assert self._subscribed.wait(TIMEOUT)

    def leave(self):
        """Disconnect."""
        self._client.disconnect()
        self._client.loop_stop()

    def __enter__(self):
        self.join()
        return self

    def __exit__(self, *error):
        self.leave()
