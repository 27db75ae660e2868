import pytest

from tests.support.radio import build


@pytest.fixture(scope="session")
def build_folder(request, tmp_path_factory):
    cache = getattr(request.config, "cache", None)
    return cache.mkdir("soapy") if cache else tmp_path_factory.mktemp("soapy")


@pytest.fixture
def radio_module(build_folder, monkeypatch):
    """Lets SoapySDR find the test driver, in this process's children too."""
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(build("radio_module", build_folder).parent))
