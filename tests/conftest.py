import gc
import os
from fnmatch import fnmatch
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")
gc.set_threshold(20_000, 10, 100)  # as in our own processes: a full collection walks all of Numba's objects

# `make quick` leaves out these, which hold whole runs or take more than about five seconds of CPU.
SLOW = (
    "end_to_end/*",
    "nav/estimators/*",
    "nav/filter/test_lmkf.py",
    "nav/integrity/*",
    "nav/witness/*",
    "nav/test_*",
    "ntn_core/kernels/test_jit.py",
    "ntn_core/nr/rrc/test_bcch.py",
    "rx/test_receiver*",
    "rx/acquisition/test_captures.py",
    "rx/control/test_sky_search.py",
    "rx/control/test_succession.py",
    "rx/control/test_system_information.py",
    "rx/decoding/*",
    "rx/io/files/*",
    "rx/io/test_recorder.py",
    "rx/io/test_soapy.py",
    "rx/io/test_through_commands.py",
    "rx/sensors/*",
    "rx/tracking/test_correlator.py",
    "sim_source/channel/*",
    "sim_source/test_idle_keys.py",
    "sim_source/test_signal.py",
    "test_fuzzing.py",
    "tools/cli/test_refusals.py",
    "tools/monitor/*",
    "tools/study/*",
    "tools/test_*",
)


def is_slow(path):
    return any(fnmatch(os.path.relpath(path, Path(__file__).parent), pattern) for pattern in SLOW)


def pytest_itemcollected(item):
    if is_slow(item.path):
        item.add_marker(pytest.mark.slow)


def pytest_ignore_collect(collection_path, config):
    """Importing the slow files would take much of the quick tier's time."""
    return (config.option.markexpr == "not slow" and is_slow(collection_path)) or None


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "captures").is_dir():
        pytest.skip("the third-party data folder ../shared is missing")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI: {report.longrepr}"
    return report
