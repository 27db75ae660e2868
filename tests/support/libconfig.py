"""The real libconfig, called as OpenAirInterface calls it."""

import ctypes
import ctypes.util

import pytest


def read_floats(path, *keys):
    """Return the values, with 0 for an absent one as the UE has it; None if the file is refused."""
    name = ctypes.util.find_library("config")
    if name is None:
        pytest.skip("needs the Debian package libconfig-dev")
    library, config = ctypes.CDLL(name), ctypes.create_string_buffer(1024)  # larger than any config_t
    library.config_init(config)
    try:
        library.config_set_include_dir(config, bytes(path.parent))
        if not library.config_read_file(config, bytes(path)):
            return None
        values = [ctypes.c_double() for _ in keys]
        for key, value in zip(keys, values, strict=True):
            library.config_lookup_float(config, key.encode(), ctypes.byref(value))
        return tuple(value.value for value in values)
    finally:
        library.config_destroy(config)
