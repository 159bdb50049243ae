import numpy as np
import pmt
import pytest
from gnuradio.gmac._pdu import make_pdu, read_pdu, time_from_pmt, time_to_pmt

from gmac_core import InputError


def test_metadata_takes_what_to_pmt_rejects():
    values = {
        "int": np.int16(-3),
        "float": np.float32(0.5),
        "bool": np.bool_(True),
        "big": 2**64 - 1,
    }
    pdu = make_pdu(
        values | {"bytes": b"\0\xff", "text": "a", "absent": None}, np.arange(3, dtype="i4")
    )
    metadata, vector = read_pdu(pmt.deserialize_str(pmt.serialize_str(pdu)))
    assert metadata.pop("bytes").tobytes() == b"\0\xff"
    assert metadata == values | {"text": "a"}
    assert (vector.dtype, vector.tolist()) == (np.int32, [0, 1, 2])
    assert read_pdu(pdu, "int", "other")[0] == {"int": -3}


@pytest.mark.parametrize(
    "message",
    [pmt.PMT_NIL, pmt.cons(pmt.PMT_NIL, pmt.PMT_T), pmt.cons(pmt.PMT_T, pmt.make_u8vector(1, 0))],
)
def test_what_is_no_pdu_is_refused(message):
    with pytest.raises(InputError):
        read_pdu(message)


def test_times_are_read_from_tuples_and_pairs():
    pair = pmt.cons(pmt.from_long(7), pmt.from_double(0.25))
    assert time_from_pmt(time_to_pmt(7, 0.25)) == time_from_pmt(pair) == 7.25
    for bad in pmt.PMT_T, pmt.make_tuple(), time_to_pmt(1, np.nan):
        with pytest.raises(InputError, match="not a time"):
            time_from_pmt(bad)
