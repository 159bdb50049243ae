"""Print a receiver's messages, with only pyzmq and msgpack: python subscribe.py [ENDPOINT]"""

import sys

import msgpack
import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if sys.argv[1:] else "tcp://127.0.0.1:5556")
socket.subscribe("gmac.frame")
while True:
    report = msgpack.unpackb(socket.recv_multipart()[1])
    print(report["frame"], report["devices"], report["messages"], flush=True)
