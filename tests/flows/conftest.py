import pytest

from fdcore.outlook import trust
from fdcore.products.publish import PRODUCTS
from tests.alerts.webhook import listening
from tests.sources.web.conftest import serve  # noqa: F401  (a fixture)


@pytest.fixture(autouse=True)
def _nobody_real_is_alerted_or_asked_to_work(monkeypatch):
    for name in ("FDCAST_ALERT_URLS", "DASK_SCHEDULER_ADDRESS"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(autouse=True)
def readings_of_today(monkeypatch):
    """The towns' readings are years old. A test of that fact overrides this fixture."""
    monkeypatch.setattr(trust, "_steps_behind", lambda *_: 0)


@pytest.fixture
def lean(monkeypatch):
    """Runs leave out the products that are slow to draw."""
    for name in PRODUCTS.keys() - {"stations.nc", "alerts.json"}:
        monkeypatch.delitem(PRODUCTS, name)


@pytest.fixture
def webhook(monkeypatch):
    with listening() as hook:
        monkeypatch.setenv("FDCAST_ALERT_URLS", hook.url)
        yield hook
