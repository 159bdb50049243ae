import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmac_core import InputError, Network
from gmac_core.packets.sender import segment
from gmac_core.recordings.messages.schedule import Schedule

NETWORK = Network(devices=4)
EXPECTED = [[17, -1, -1, 200], [-1, -1, -1, 42]]
CLEAN = "frame,device,message\n0,0,17\n0,3,200\n1,3,42\n"
OBJECTS = [
    {"frame": 0, "device": 0, "message": 17},
    {"frame": 0, "device": 3, "message": 200},
    {"frame": 1, "device": 3, "message": "0x2a"},
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("messages") / "messages.txt"

    def read(text, network=NETWORK):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return np.concatenate(list(Schedule(network, path).batches(7))).tolist()

    return read


VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": "\ufeff" + CLEAN,
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", "   "),
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "title": 'Device message log, "May\n\n' + CLEAN,
    "headings": CLEAN.replace("frame,device,message", "# Frame No., Device ID ,MESSAGES"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "hex": CLEAN.replace("17", "0x11").replace("200", "0XC8"),
    "hex column": "frame,device,Message (hex)\n0,0,11\n0,3,c8\n1,3,2A\n",
    "decimals": "frame;device;message\n0;0;17,0\n0.0;3;2.0e+02\n1;3;'042\n",
    "any order": 'note,message,device,frame\n"a, b",42,3,1\n,200,3,0\n,17,0,0\n,,1,0\n',
    "no frames": "device,message\n3,200\n0,17\n3,42\n",
    "two files joined": CLEAN + "# again\n" + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "bare rows with NaN": "17,NaN,NaN,200\n-1,-1,-1,42\n",
    "bare rows": "17,,,200\n-1,-1,-1,42\n",
    "bare rows under names": "d0 d1 d2 d3\n17 -1 -1 200\n-1 -1 -1 42\n",
    "JSON lines": "\n\n".join(map(json.dumps, OBJECTS)),
    "JSON lines under a title": "Run {7}\n\n" + "\n".join(map(json.dumps, OBJECTS)),
    "JSON array": json.dumps(OBJECTS, indent=2).upper(),
    "JSON rows": "[17, null, null, 200]\n[-1, -1, -1, 42]\n",
    "reports": '{"v": 1, "frame": 0, "devices": [0, 3], "messages": [17, 200], "device_count": 4}\n'
    '{"v": 1, "frame": 1, "devices": [3], "messages": [42], "device_count": 4}\n',
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_save_them_give_the_same_messages(read, variant):
    assert read(VARIANTS[variant]) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "device,payload\n1,c3a90a\n",
        "Device;Payload (hex)\n1;0xC3 0xA9 0x0A\n",
        "device,payload\n1,c3:a9:0a\n",
        'device,text\n1,"é\n"\n',
        '{"device": 1, "text": "\\u00e9\\n"}',
    ],
)
def test_a_payload_is_sent_as_a_packet(read, text):
    assert [row[1] for row in read(text)] == segment(NETWORK, 1, "é\n".encode()).tolist()


@pytest.mark.parametrize("heading", ["frame_idx", "FrameIndex", "Frame #", "frm", "frame_num"])
def test_a_frame_column_under_a_usual_heading_is_used(read, heading):
    assert read(f"{heading},device_idx,message\n1,3,42\n0,0,17\n0,3,200\n") == EXPECTED


@pytest.mark.parametrize(
    "heading", ["tx_frame", "frameCounter", "nframe", "SlotNo", "time slot", "FN", "period", "f"]
)
def test_a_column_that_may_hold_frame_numbers_is_refused_unless_there_is_one(read, heading):
    for text in (
        f"{heading},device,message\n3,1,2\n",
        json.dumps({heading: 3, "device": 1, "message": 2}),
    ):
        with pytest.raises(InputError, match=f"'{heading}' .* did you mean 'frame'"):
            read(text)
    assert read(f"{heading},frame,device,message\n9,0,1,2\n") == [[-1, 2, -1, -1]]


def test_a_frame_column_is_not_taken_for_a_devices_messages(read):
    with pytest.raises(InputError, match="line 1: has a column of frames and 3 others"):
        read("frame,a,b,c\n7,1,2,3\n")


def test_text_that_looks_like_a_comment_or_a_gap_is_sent(read):
    expected = [*segment(NETWORK, 2, b"#1"), *segment(NETWORK, 2, b"n/a")]
    assert [row[2] for row in read("text,device\n#1,2\nn/a,2\n")] == expected


def test_a_devices_packets_follow_one_another(read):
    expected = [*segment(NETWORK, 2, b"a"), *segment(NETWORK, 2, b"bc")]
    assert [row[2] for row in read("device,text\n2,a\n2,bc\n")] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no messages"),
        ("frame,device,message\n", "holds no messages"),
        ("0,1,2\n", "no row of headings"),
        ("frame,device,mesage\n0,1,2\n", "line 1: 'mesage' .* did you mean 'message'"),
        ("frme,device,message\n5,1,2\n", "did you mean 'frame'"),
        ('{"devise": 1, "message": 2}', "did you mean 'device'"),
        ('{"device": 1}', "line 1: has none of: message"),
        ('{"device": 1, "message": 2}\n{"device": 1,', "line 2: not JSON: .*column 1"),
        ('{"device": 1, "message": true}', "not a whole number"),
        ('{"device": 1, "payload": 12}', "two hex digits"),
        ("[1, 2, 3]", "3 messages for 4 devices"),
        ("1,2,3,4\n1,2,3\n", "line 2: has 3 messages"),
        (CLEAN + "2,4,0\n", "line 5: device = 4 .* count from 0"),
        (CLEAN + "2,1,256\n", "message = 256 .* 8 bits"),
        (CLEAN + "2,1,2A\n", "for hex, write 0x2a"),
        (CLEAN + "2,1,1.5\n", "not a whole number"),
        (CLEAN + "1.000,1,1\n", "ambiguous"),
        (CLEAN + "#REF!,1,1\n", "line 5: frame = '#REF!'"),
        (CLEAN + "2,1,#N/A\n", "line 5: message = '#N/A'"),
        ("frame,device,message\n0,1,\n", "holds no messages"),
        ("0,1,2,3\n5,5,5,5\n", "line 1: could be device numbers"),
        ("5,5,S,5\n5,5,5,5\n", "line 1: message = 'S'"),
        ("5,5,5\n5,5,5,5\n", "line 1: has 3 messages"),
        (CLEAN + ",1,1\n", "has no frame"),
        (CLEAN + "2,1\n", "2 cells, not 3"),
        (CLEAN + "2,1,1,5\n", "4 cells, not 3"),
        (CLEAN + "1,3,43\n", "lines 4 and 5 both send from device 3 in frame 1"),
        ("frame,device,text\n0,1,a\n5,1,b\n", "lines 2 and 3 both send"),
        ("device,payload\n1,hello\n", "call the column 'text'"),
        ("device,text\n1,é\n".encode("cp1252"), "UTF-8"),
        ('device,text\n1,"open\n2,b\n', "line 3: not CSV"),
        ("device,text\n1," + "x" * 201, "limit of 200"),
    ],
)
def test_a_mistake_is_named_with_its_line(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@given(
    st.dictionaries(
        st.tuples(st.integers(0, 30), st.integers(0, 3)), st.integers(0, 255), min_size=1
    ),
    st.sampled_from([",", ";", "\t", " ", ", ", "|"]),
    st.sampled_from(["{}", "{:#x}", "{:03}", "{:.1f}", "{:.18e}", '"{}"']),
)
def test_any_table_is_read_back(read, table, delimiter, form):
    rows = [delimiter.join(map(form.format, (*key, value))) for key, value in table.items()]
    expected = np.full((max(table)[0] + 1, 4), -1)
    for key, value in table.items():
        expected[key] = value
    assert (
        read("\n".join([delimiter.join(["frame", "device", "message"]), *rows]))
        == expected.tolist()
    )


@settings(max_examples=400)
@given(
    st.sampled_from([text for text in VARIANTS.values() if isinstance(text, str)]),
    st.integers(0, 200),
    st.integers(0, 3),
    st.text(',;"\n{}[]:-.0x²٣é', max_size=3),
)
def test_a_damaged_file_gives_valid_messages_or_our_error(read, text, place, cut, insert):
    place %= len(text)
    with contextlib.suppress(InputError):
        messages = np.array(read(text[:place] + insert + text[place + cut :]))
        assert messages.shape[1] == 4
        assert np.all((messages >= -1) & (messages < 256))
