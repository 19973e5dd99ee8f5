import pytest

from tests.devices.agent.site import Site
from tests.support.modbus import ModbusMeterServer


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path / "site")
    yield site
    site.kill()


@pytest.fixture
def meter():
    with ModbusMeterServer() as server:
        server.show_sdm630(import_wh=1_000_000, export_wh=2_000, power_w=0)
        yield server
