"""Serves an Estimator to a radio stack over ZeroMQ. zeromq_stack.c is such a stack. It needs `pip install pyzmq`.

    python zeromq_sensing.py --shape 8 8 --users 2 --antennas 4 [--port PORT]

A request is a word, and then arrays in the machine's byte order. The reply is "ok" and then arrays, or else "error"
and a sentence. The surface has 1 bit, and there is one subband.

| request | its arrays | the reply's |
|---|---|---|
| ask | uint32: the number of patterns T | uint16 states [T, N] |
| tell | those states, and the complex64 soundings [T, K, M] | none |
| channel | none | complex64 direct [K, M] and cascaded [K, N, M] |
| stop | none | none |
"""

import argparse
import math

import numpy as np
import zmq

from risbeam import Estimator

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--shape", type=int, nargs=2, required=True, help="The surface's rows and columns.")
parser.add_argument("--users", type=int, required=True)
parser.add_argument("--antennas", type=int, required=True)
parser.add_argument("--port", type=int, default=0, help="By default, any free one.")
options = parser.parse_args()
estimator = Estimator(tuple(options.shape), bits=1)


def answer(request):
    match request:
        case [b"ask", count]:
            (patterns,) = np.frombuffer(count, np.uint32)
            return [estimator.ask(int(patterns)).astype(np.uint16)]
        case [b"tell", states, soundings]:
            states = np.frombuffer(states, np.uint16).reshape(-1, math.prod(options.shape))
            estimator.tell(states, np.frombuffer(soundings, np.complex64).reshape(-1, options.users, options.antennas))
            return []
        case [b"channel"]:
            channel = estimator.channel()
            return [channel.direct.astype(np.complex64), channel.cascaded.astype(np.complex64)]
        case [b"stop"]:
            return []
    raise ValueError("a request is ask, tell, channel or stop, with the arrays that it takes")


with zmq.Context() as context, context.socket(zmq.REP) as socket:
    socket.bind(f"tcp://127.0.0.1:{options.port or '*'}")  # it asks for no password, so no other machine may reach it
    print(socket.last_endpoint.decode(), flush=True)
    request = []
    while request != [b"stop"]:
        request = socket.recv_multipart()
        try:
            reply = [b"ok", *(array.tobytes() for array in answer(request))]
        except ValueError as error:  # which risbeam's InputError is too
            reply = [b"error", str(error).encode()]
        socket.send_multipart(reply)
