"""Why a connection to a broker ended, in words that say what to do."""

import re
from typing import Literal, NamedTuple

from gmac_core.mqtt.broker import PASSWORD_VARIABLE, Broker

_PASSING = ("Server unavailable", "Server busy", "Quota exceeded", "Connection rate exceeded")


class Failure(NamedTuple):
    """The end of a connection.

    Attributes:
        reason: For the user.
        kind: A "passing" failure may mend itself, and one of "protocol" with the other version of
            MQTT. Those of "login" and "access" last until someone changes a setting.
    """

    reason: str
    kind: Literal["passing", "protocol", "login", "access"] = "passing"


def refused_connection(broker: Broker, answer: str) -> Failure:
    """Explain a broker's refusal to let the client in."""
    if answer == "Unsupported protocol version":
        return Failure("it speaks neither MQTT 5 nor 3.1.1", "protocol")
    if answer in _PASSING:
        return Failure(f"it refused the connection ({answer})")
    if answer == "Client identifier not valid":
        return Failure("it refused the client id; give another with --client-id", "login")
    who = f"the login of {broker.user!r}" if broker.user else "a client without a login"
    advice = f"check --user, and --password-file or {PASSWORD_VARIABLE}"
    return Failure(f"it refused {who} ({answer}); {advice}", "login")


def refused_message(topic: str, answer: str) -> Failure:
    """Explain a broker's refusal of a message."""
    reason = f"it refused a message on {topic} ({answer})"
    if answer in _PASSING:
        return Failure(reason)
    return Failure(f"{reason}; check its access list, and --prefix", "access")


def closed_early(broker: Broker, complaint: str) -> Failure:
    """Explain a connection that closed before the broker had answered."""
    if alert := re.search(r"alert ([a-z ]*(certificate|unknown ca)[a-z ]*)", complaint):
        advice = "give one that it trusts with --cert and --cert-key"
        return Failure(f"it wants a client certificate ({alert[1].strip()}); {advice}", "login")
    other = "mqtt://" if broker.tls else "mqtts://"
    advice = f"check the port, and whether it needs {other}"
    return Failure(f"it closed the connection without an answer; {advice}", "protocol")
