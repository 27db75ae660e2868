"""A phased array's driver for ntnfix, with `print` in place of the hardware.

    python array_driver.py tcp://127.0.0.1:29110

docs/radios.md describes the protocol.
"""

import math
import sys

import zmq

ARRAY = {
    "version": 1,
    "elements_per_side": 64,
    "spacing_wavelengths": 0.5,
    "subarrays_per_side": 1,
    "switch_time_s": 5e-6,
    "lead_s": 0.02,
}


def schedule(dwell):
    """Queue one beam in the hardware, which shares the radio's clock and switches at `time_ns`."""
    # The element in column i (eastwards) and row k (northwards) is multiplied by exp(j·(i·east + k·north)).
    east_rad, north_rad = (-2 * math.pi * ARRAY["spacing_wavelengths"] * dwell[axis] for axis in "uv")
    active = round(dwell["aperture"] * ARRAY["elements_per_side"])
    print(f"at {dwell['time_ns']} ns: steps {east_rad:.4f} and {north_rad:.4f} rad, {active} a side")


def answer(message):
    if message["kind"] == "hello":
        return ARRAY
    if message["time_ns"] is None:
        return {"error": "this array needs a radio with timestamps"}
    for dwell in message["dwells"]:
        schedule(dwell)
    return {}


def main(endpoint):
    socket = zmq.Context().socket(zmq.REP)
    socket.bind(endpoint)
    while True:
        socket.send_json(answer(socket.recv_json()))


if __name__ == "__main__":
    main(sys.argv[1])
