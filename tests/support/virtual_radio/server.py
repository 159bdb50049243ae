"""The socket through which drivers reach their radios."""

import contextlib
import selectors
import socket
import struct
from types import SimpleNamespace

from .streams import MESSAGE


class Server:
    """Answers the drivers' questions, and hands their reads and writes to the streams."""

    def __init__(self, path, radios):
        self._radios, self._selector = radios, selectors.DefaultSelector()
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._listener.bind(str(path))
        self._listener.listen()
        self._alarm, self._bell = socket.socketpair()
        for source in self._listener, self._alarm:
            self._selector.register(source, selectors.EVENT_READ)

    def close(self):
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()
        self._bell.close()
        self._selector.close()

    def wake(self):
        """End a `wait` from another thread."""
        self._bell.send(b"!")

    def wait(self, timeout):
        """Return the events for `handle`, or none after `timeout` seconds."""
        return [key for key, _ in self._selector.select(timeout)]

    def handle(self, event, now):
        connection, client = event.fileobj, event.data
        if connection is self._alarm:
            connection.recv(4096)
        elif connection is self._listener:
            client = SimpleNamespace(radio=None, stream=None)
            self._selector.register(connection.accept()[0], selectors.EVENT_READ, client)
        elif not (message := _receive(connection)):
            self._hang_up(connection, client)
        elif client.stream:
            client.stream.hear(message)
        else:
            try:
                answer = "+" + _words(self._answer(connection, client, now, message.decode()))
            except ConnectionRefusedError as error:
                answer = f"-{error}"
            with contextlib.suppress(ConnectionError):
                connection.send(answer.encode())

    def _answer(self, connection, client, now, question):
        present = {r.serial: r for r in self._radios if r.fault != "unplugged"}
        match question.split():
            case ["list"]:
                return list(present)
            case ["open" | "stream", serial, *_] if serial not in present:
                raise ConnectionRefusedError(f"no radio has the serial number {serial}")
            case ["open", serial]:
                if present[serial].pid:
                    raise ConnectionRefusedError(f"radio {serial} is busy")
                peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
                client.radio = present[serial]
                client.radio.pid = struct.unpack("3i", peer)[0]
            case ["stream", serial, side, channels]:
                client.radio = present[serial]
                client.stream = client.radio.start(side, connection, int(channels))
            case ["get", _, "packet"] if client.radio.fault == "refusing":
                raise ConnectionRefusedError("setupStream() failed")
            case ["get", side, name]:
                return client.radio.get(side, name, now)
            case ["set", side, name, value]:
                client.radio.set(side, name, value)
            case _:
                raise ConnectionRefusedError(f"cannot {question}")
        return ""

    def _hang_up(self, connection, client):
        self._selector.unregister(connection)
        connection.close()
        if client.radio and not client.stream:
            client.radio.close()
        elif client.radio and client.stream is client.radio.receiving:
            client.radio.receiving = None
        elif client.radio and client.stream is client.radio.sending:
            client.radio.sending = None


def _receive(connection):
    try:
        return connection.recv(8 * MESSAGE)
    except ConnectionError:
        return b""


def _words(value):
    if isinstance(value, list | tuple | dict):
        return " ".join(map(_words, value))
    return value if isinstance(value, str) else repr(float(value))
