"""pyzmq's authenticator, made harmless to a process that exits or forks while it runs."""

import threading

from zmq.auth.thread import ThreadAuthenticator


class Authenticator(ThreadAuthenticator):
    """Answers ZeroMQ's requests to admit a client, on a daemon thread."""

    def start(self) -> None:
        # Before pyzmq 25 its thread is a daemon only if the thread that starts it is one.
        starter = threading.Thread(target=super().start, daemon=True)
        starter.start()
        starter.join()

    def __del__(self) -> None:
        """Leave stopping to the socket's owner. In a forked child it would never return."""
