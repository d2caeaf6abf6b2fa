import pytest

from tests.readings.archive.site import Site, rows


@pytest.fixture
def site(tmp_path):
    """Two stations over the turn of a month, pulled once."""
    site = Site(tmp_path)
    site.write("old", *(rows(name, "2024-01-31 20:00", range(10, 20)) for name in "AB"))
    site.pull()
    return site
