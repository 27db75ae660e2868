"""GNU Radio's tags and metadata headers, laid out as version 3.10 writes them."""

import struct


def symbol(text):
    return b"\2" + struct.pack(">H", len(text)) + text.encode()


def double(value):
    return b"\4" + struct.pack(">d", value)


def _time(seconds, fraction):
    return b"\x0c\0\0\0\2\x0b" + struct.pack(">Q", seconds) + double(fraction)


def tag(item, key, value):
    return struct.pack("<Q", item) + symbol(key) + value + b"\1"


def rx_time(item, seconds, fraction):
    return tag(item, "rx_time", _time(seconds, fraction))


def tagged(first_item, payload, *tags):
    return b"\xf0\x5f\1" + struct.pack("<QQ", first_item, len(tags)) + b"".join(tags) + bytes(payload)


def _dictionary(**values):
    return b"".join(b"\x09\7" + symbol(key) + value for key, value in values.items()) + b"\6"


def meta_header(data_bytes, rate_hz, frequency_hz, fraction_s=0.0, kind=5, item_bytes=8):
    """`kind` is of gr_file_types: 1 for shorts, 5 for floats."""
    further = _dictionary(rx_freq=double(frequency_hz))
    fixed = _dictionary(
        strt=b"\x0b" + struct.pack(">Q", 149 + len(further)),
        bytes=b"\x0b" + struct.pack(">Q", data_bytes),
        rx_rate=double(rate_hz),
        rx_time=_time(5, fraction_s),
        cplx=b"\0",
        type=b"\3" + struct.pack(">i", kind),
        size=b"\3" + struct.pack(">i", item_bytes),
        version=b"\3\0\0\0\0",
    )
    return fixed + further
