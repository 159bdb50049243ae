"""`Point`: everything that decides one simulated error rate."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, fields
from typing import Any

from gmac_core import checks
from gmac_core.decoder.api import check_radio
from gmac_core.decoder.coherent.algorithms import ALGORITHMS, DEFAULT_ALGORITHM
from gmac_core.decoder.coherent.schedule import SCHEDULES
from gmac_core.impairments.awgn import EBN0_DB
from gmac_core.impairments.settings import Impairments, as_impairments
from gmac_core.impairments.uplink import channel_for, check_settings
from gmac_core.network.limits import MAX_SEED
from gmac_core.network.model import Network, as_network, sending_chance
from gmac_core.units import LIMIT_DB

MAX_COUNT = 10**12

_CHIP_KEYS = ("power_error_db", "max_delay", "max_frequency")
# In a flat map these keys would clash with the point's seed, and with a result's counts.
_NETWORK_NAMES = {"seed": "network_seed"}
_POINT_NAMES = {"frames": "max_frames", "errors": "max_errors"}


@dataclass(frozen=True)
class Point:
    """One point of a simulation. Equal points give equal counts, wherever they run.

    Attributes:
        network: The network.
        ebn0_db: Eb/N0 at the profile's mean power.
        algorithm: As for `Decoder`.
        frames: The frame budget.
        errors: The block errors at which to stop early, or 0 to use the whole budget.
        seed: Selects the messages, the channel and the noise.
        schedule: As for `Decoder`.
        active: The chance that a device sends. By default 1, or 0.1 on a sporadic network.
        best_guess: Whether to count the guesses in a failed frame, as the paper does. By
            default all of its messages are missed, because a receiver publishes none of them.
        power_error_db: Radio only. The deviation of a device's power, 1 dB by default.
        max_delay: Radio only. Delays are uniform within this many chips either way.
        max_frequency: Radio only. So are frequency offsets, in cycles a frame.
        impairments: Radio only. The full channel model and the front end, in place of the last
            three, as text such as "typical,echo=0.5".
    """

    network: Network
    ebn0_db: float = EBN0_DB
    algorithm: str = DEFAULT_ALGORITHM
    _: KW_ONLY
    frames: int = 10_000
    errors: int = 2_000
    seed: int = 0
    schedule: str | None = None
    active: float | None = None
    best_guess: bool = False
    power_error_db: float | None = None
    max_delay: float | None = None
    max_frequency: float | None = None
    impairments: str | None = None

    def __post_init__(self) -> None:
        for key, value in _checked(self).items():
            object.__setattr__(self, key, value)
        _check_channel(self)


def channel_settings(point: Point) -> dict[str, Any]:
    """Return the settings of `channel_for` that the point gives."""
    return _given(point, (*_CHIP_KEYS, "impairments"))


def settings_of(point: Point) -> dict[str, Any]:
    """Return the network's keys and the point's in one flat map of JSON's types."""
    settings = asdict(point)
    network = settings.pop("network")
    network["power_profile"] = [list(level) for level in network["power_profile"]]
    for values, names in (network, _NETWORK_NAMES), (settings, _POINT_NAMES):
        values.update({name: values.pop(key) for key, name in names.items()})
    return network | settings


def point_of(settings: Mapping[str, Any]) -> Point:
    """Invert `settings_of`. A key that the map lacks, being older than the key, has its default.

    So the default of a new key of `Point` or `Network` must mean what was simulated before it.
    """

    def arguments(kind: type, names: dict[str, str]) -> dict[str, Any]:
        saved = {field.name: names.get(field.name, field.name) for field in fields(kind)}
        return {key: settings[name] for key, name in saved.items() if name in settings}

    network = Network(**arguments(Network, _NETWORK_NAMES))
    return Point(network, **arguments(Point, _POINT_NAMES))


def _checked(point: Point) -> dict[str, Any]:
    network = as_network(point.network)
    algorithm = checks.choice("algorithm", point.algorithm, ALGORITHMS)
    schedule = ALGORITHMS[algorithm].schedule if point.schedule is None else point.schedule
    return {
        "network": network,
        "ebn0_db": checks.number("ebn0_db", point.ebn0_db, -LIMIT_DB, LIMIT_DB),
        "frames": checks.integer("frames", point.frames, 1, MAX_COUNT),
        "errors": checks.integer("errors", point.errors, 0, MAX_COUNT),
        "seed": checks.integer("seed", point.seed, 0, MAX_SEED),
        "schedule": checks.choice("schedule", schedule, SCHEDULES),
        "active": sending_chance(network, point.active),
        "best_guess": bool(point.best_guess),
        **{key: checks.number(key, value) for key, value in _given(point, _CHIP_KEYS).items()},
        "impairments": None if point.impairments is None else _spelt_out(point.impairments),
    }


def _spelt_out(impairments: str) -> str:
    """Replace a preset's name by its values, so that a result file says what was simulated."""
    values, ideal = asdict(as_impairments(impairments)), asdict(Impairments())
    changes = [f"{key}={value}" for key, value in values.items() if value != ideal[key]]
    return ",".join(changes) or "ideal"


def _check_channel(point: Point) -> None:
    """Refuse now what would otherwise wait until a sweep's earlier points are done."""
    settings = channel_settings(point)
    check_settings(point.network, settings)
    if point.network.channel == "radio":
        check_radio(point.algorithm, point.schedule)
        if not point.impairments:
            channel_for(point.network, point.ebn0_db, **settings)  # checks the ranges


def _given(point: Point, keys: Iterable[str]) -> dict[str, Any]:
    return {key: getattr(point, key) for key in keys if getattr(point, key) is not None}
