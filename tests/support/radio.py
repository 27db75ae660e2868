"""Builds the SoapySDR test module (radio_module.cpp), and reads what it plays."""

import hashlib
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ntnfix.rx.io.stream import as_complex

DRIVER = "driver=ntnfix_test"
FIRST_TIME_NS = 1_700_000_000_000_000_000  # the module's clock at sample 0


def build(name, cache):
    """Return the shared library made from tests/support/NAME.cpp, alone in its folder."""
    if not shutil.which("g++") or not Path("/usr/include/SoapySDR/Device.hpp").exists():
        pytest.skip("needs the Debian packages g++ and libsoapysdr-dev")
    source = Path(__file__).with_name(f"{name}.cpp")
    library = cache / f"{name}-{hashlib.sha256(source.read_bytes()).hexdigest()[:16]}" / f"{name}.so"
    if not library.exists():
        library.parent.mkdir(exist_ok=True)
        partial = library.with_suffix(f".{os.getpid()}")
        flags = ["-std=c++17", "-O2", "-ftree-vectorize", "-shared", "-fPIC", "-Wl,--no-as-needed"]
        subprocess.run(["g++", *flags, source, "-o", partial, "-lSoapySDR", "-ldl"], check=True)
        partial.replace(library)
    return library


def counted_indices(samples):
    """Return the index that each of a chunk's samples spells, when the module has no feed."""
    values = as_complex(samples)[0] * (1 if samples.dtype == np.int16 else 32768)
    return values.real.astype(np.int64) + (values.imag.astype(np.int64) << 14)
