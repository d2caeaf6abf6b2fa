import geopandas as gpd
import numpy as np
import pytest
import shapely

from fdcore.products.publish import PRODUCTS, publish
from tests.products.days import daily_run
from tests.products.runs import NAMES, network, run_of, small_run

DISTRICTS = {
    "Norte": shapely.box(-3.9, 40.42, -3.5, 40.6),
    "Sur ñ": shapely.box(-3.9, 40.2, -3.5, 40.42),
    "Plaza": shapely.box(-3.7502, 40.4998, -3.7498, 40.5002),  # smaller than a cell
    "Lejos": shapely.box(20, 10, 21, 11),
}


@pytest.fixture(scope="session")
def boundary(tmp_path_factory):
    path = tmp_path_factory.mktemp("town") / "districts.geojson"
    fields = {"code": list("abcd"), "LocNombre": list(DISTRICTS)}
    gpd.GeoDataFrame(fields, geometry=list(DISTRICTS.values()), crs=4326).to_file(path)
    return path


@pytest.fixture(scope="session")
def days(boundary):
    return daily_run(boundary)


@pytest.fixture(scope="session")
def town(boundary):
    """Two pollutants, two indices and districts. Nitrogen dioxide is worst in the south."""
    readings = small_run().readings.copy(deep=True)
    no2 = readings["pm25"].isel(station=[2, 3, 0, 0]).values * np.array([1, 1, 2, 2])
    readings["no2"] = (("time", "station"), no2, {"units": "ug m-3", "long_name": 'NO₂ "<b>'})
    assert tuple(readings["station"].values) == NAMES
    settings = network(
        credit="Ayuntamiento & co",
        variables={"pm25": {"thresholds": [{"name": "high", "above": 20}]}, "no2": {}},
        grid={"resolution": "1km", "boundary": boundary},
        outputs={"indices": ["eaqi", "us_nowcast"], "metadata": {"license": "CC-BY-4.0"}},
    )
    return run_of(readings, settings)


@pytest.fixture(scope="session")
def latest(town, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in ["report.html", *(name for name in PRODUCTS if name.startswith("daily"))]:
            patch.delitem(PRODUCTS, name)
        return publish(town, tmp_path_factory.mktemp("published"))


@pytest.fixture(scope="session")
def run():
    return small_run()
