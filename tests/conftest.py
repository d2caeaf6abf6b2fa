import os
from pathlib import Path

import pytest

from fdflows.service.prefect_setup import set_prefect_defaults

# Prefect reads its settings once, in whichever test of a worker imports it first.
set_prefect_defaults()


@pytest.fixture(scope="session")
def shared():
    """The folder of real networks, which is not part of the project."""
    folder = Path(os.environ.get("FDCAST_TEST_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"no real data in {folder}; set FDCAST_TEST_DATA")
    return folder
