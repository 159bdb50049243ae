"""`conclude`: whether a recording that has been played to its end decoded."""

from collections.abc import Callable

from gmac_core.errors import GmacError
from gmac_core.network.frames import frames_together
from gmac_core.recordings.cutting import at_chip_rate
from gmac_core.recordings.diagnosis import causes
from gmac_core.recordings.diagnosis.symptoms import clipping
from gmac_core.recordings.diagnosis.trial import opening
from gmac_core.recordings.playback import Playback
from gmac_core.station.framing.outcome import LostFraming, carrier_cure

_LONG_FAILURE = 8  # frames


def conclude(playback: Playback, start: int, remark: Callable[[str], None]) -> None:
    """Raise with the cause if messages are false or were lost. Playback began at sample `start`."""
    station, recording = playback.station, playback.recording
    network, lost = station.network, station.lost_framing
    if cause := causes.hidden_inversion(network, recording):
        raise GmacError(f"{recording.name}: any messages above are false: {cause}")
    if not playback.is_heard:
        _explain_silence(playback, start, remark)
        return
    if station.failed:
        other = causes.other_network(network, recording)
        for text in filter(None, (clipping(opening(network, recording)), other, _ending(playback))):
            remark(text)
    if lost:
        raise GmacError(f"{recording.name}: messages are missing: {_cure(playback, start, lost)}")


def _explain_silence(playback: Playback, start: int, remark: Callable[[str], None]) -> None:
    station, recording = playback.station, playback.recording
    network, lost = station.network, station.lost_framing
    # The retries try no carrier offset, but they name any other fault more exactly.
    cause = None if lost and lost.hertz else causes.diagnose(network, recording)
    cause = cause or (lost and _cure(playback, start, lost))
    cause = cause or causes.unmet_condition(network, recording)
    is_framed = station.frames and not at_chip_rate(network, recording)
    left = "the beacon is found, but no uplink" if is_framed else None
    left = left or causes.things_to_check(network, recording)
    # Silence is a fair result for a sporadic network.
    if cause or station.failed == station.frames:
        raise causes.failure(recording, cause or left)
    remark(f"no device is surely heard: {left}")


def _cure(playback: Playback, start: int, lost: LostFraming) -> str:
    network, length = playback.station.network, playback.frame_samples
    if not at_chip_rate(network, playback.recording):
        return f"{lost}; check the devices' loop delay and tuning, and --max-range"
    if lost.hertz is not None:
        return f"{lost}; {carrier_cure(network)}"
    resume = start + lost.frame * length + lost.offset
    resume += 0 if resume >= 0 else length * frames_together(network)
    return f"{lost}; decode the rest with --start {resume}"


def _ending(playback: Playback) -> str | None:
    # A recording may end anywhere in a slot, which then fails.
    if playback.failed_since < _LONG_FAILURE + playback.station.network.packet_frames:
        return None
    return (
        f"nothing decodes after frame {playback.last_ok:,}: the signal ends there, samples were "
        "lost, or the clock drifts; look for a new frame start with --start and --find-start"
    )
