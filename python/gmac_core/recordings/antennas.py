"""Which of a recording's antennas are decoded, and which of those is searched and diagnosed."""

import dataclasses
from collections.abc import Sequence

from gmac_core import checks
from gmac_core.errors import InputError
from gmac_core.network.frames import frame_length
from gmac_core.network.limits import MAX_ANTENNAS
from gmac_core.network.model import Network
from gmac_core.recordings.cutting import at_chip_rate
from gmac_core.recordings.diagnosis import symptoms
from gmac_core.recordings.diagnosis.trial import Trial, opening
from gmac_core.recordings.formats.recording import Recording
from gmac_core.recordings.preparation import Update, carrier_of
from gmac_core.station.framing.search import TRIAL_FRAMES


def chosen(network: Network, recording: Recording, wanted: Sequence[int] | None) -> list[int]:
    """Return the antennas that are asked for, or else all, if they can be decoded together."""
    name, count = recording.name, recording.antennas
    advice = f"{name} holds {count}, counted from 0"
    picked = {checks.integer("antenna", one, 0, count - 1, advice) for one in wanted or ()}
    antennas = sorted(picked or range(count))
    if len(antennas) > 1 and not (network.channel == "radio" and recording.is_complex):
        raise InputError(
            f"{name}: holds {count} antennas, which only I and Q on a network with "
            'channel = "radio" can combine; pick one, as in --antenna 0'
        )
    if len(antennas) > MAX_ANTENNAS:
        raise InputError(
            f"{name}: {len(antennas)} antennas are over the limit of {MAX_ANTENNAS}; pick some, "
            "as in --antenna 0 --antenna 1"
        )
    return antennas


def clearest(
    network: Network, recording: Recording, antennas: Sequence[int], update: Update
) -> Recording:
    """Return the recording on the first antenna with a beacon, or on the one that decodes best."""
    each = [dataclasses.replace(recording, antenna=antenna) for antenna in antennas]
    if len(each) == 1:
        return each[0]
    if not at_chip_rate(network, recording):
        for one in each:
            if carrier_of(network, one, update) is not None:
                return one
    trial = Trial(network)
    return max(each, key=lambda one: trial.hears(opening(network, one)))


def alike(network: Network, prepared: Recording, antennas: Sequence[int]) -> list[Recording]:
    """Return each antenna as the prepared one is read, but with its own DC offset removed."""
    length = frame_length(network, prepared.is_complex)

    def other(antenna: int) -> Recording:
        one = dataclasses.replace(prepared, antenna=antenna, dc=0)
        if not at_chip_rate(network, one):
            return one  # the front end removes it
        dc = symptoms.dc_offset(one.read(TRIAL_FRAMES * length), length)
        return dataclasses.replace(one, dc=dc)

    return [prepared if antenna == prepared.antenna else other(antenna) for antenna in antennas]
