"""`Listener`: looks for a beacon on a radio's antennas, where a lock tells it to."""

from collections.abc import Sequence

from gmac_core.air.beacon import Beacon
from gmac_core.air.period import PeriodLayout
from gmac_core.network.model import Network
from gmac_core.radio.channels import Channels
from gmac_core.radio.detection import Sighting, search, sight
from gmac_core.radio.sample_buffer import SampleBuffer

_CLEARER = 2.0  # the ratio of SNRs, 3 dB, at which another antenna takes over


class Listener:
    """Measures and searches, and keeps no state.

    `step` is the samples in one of the base station's chips. Frequencies are in cycles a sample.
    """

    def __init__(
        self, network: Network, buffers: Sequence[SampleBuffer], channels: Channels
    ) -> None:
        self._buffers, self._channels = buffers, channels
        self._beacon, self._period = Beacon(network), PeriodLayout.of(network).period

    def sight(
        self, antenna: int, centre: float, step: float, frequency: float, frame: int
    ) -> Sighting | None:
        """Return the beacon near `centre`. `frame` stands if no other number can be read."""
        found = sight(self._buffers[antenna], self._beacon, centre, step, frequency, frame)
        return found and found._replace(antenna=antenna)

    def search(
        self,
        antenna: int,
        latest: float,
        step: float,
        frequency: float,
        *,
        wide: bool,
        least_gain: float,
    ) -> Sighting | None:
        """Return a beacon in the period up to `latest`, on one carrier or in all of a channel."""
        found = search(
            self._buffers[antenna],
            self._beacon,
            latest - self._period * step,
            latest,
            frequency,
            wide=wide,
            max_offset=self._channels.max_offset,
            least_gain=least_gain,
            aliases=self._channels.aliases,
        )
        return found and found._replace(antenna=antenna)

    def on_each_antenna(self, found: Sighting, step: float) -> list[Sighting]:
        """Return a beacon as each antenna hears it, with the one to go by first."""
        frame, match, first = found
        others = (
            self.sight(antenna, match.centre, step, match.frequency, frame)
            for antenna in range(len(self._buffers))
            if antenna != first
        )

        def blur(heard: Sighting) -> float:
            share = heard.match.noise / abs(heard.match.gain) ** 2
            return share if heard is found else _CLEARER * share

        return sorted([found, *(s for s in others if s and s.frame == frame)], key=blur)
