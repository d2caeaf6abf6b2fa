"""The areas where a threshold is likely enough to be crossed for a warning."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from rasterio.features import shapes

from fdcore.outlook.result import Run
from fdcore.spatial.grid import cell_side

from .rasters import geotransform, north_up
from .styles import hatched_style

_FIELDS = {
    "variable": "str",
    "threshold": "str",
    "lead": "int64",
    "probability": "float64",
    "area_km2": "float64",
    "geometry": "object",
}


def likely_areas(run: Run) -> gpd.GeoDataFrame:
    """A row per variable, threshold and time that has one. It is made of the grid's whole cells."""
    rows = []
    for name, grid in run.common_grids.items():
        transform, cell_area = geotransform(grid["exceed"]), (cell_side(grid) / 1000) ** 2
        exceed = north_up(grid["exceed"])
        warn_at = {each.name: each.warn_at for each in run.network.target(name).thresholds}
        for threshold, chances in zip(grid["threshold"].values, exceed, strict=True):
            for lead, chance in enumerate(chances, 1):
                if (likely := chance >= warn_at[str(threshold)]).any():
                    patches = shapes(likely.astype(np.uint8), mask=likely, transform=transform)
                    area = shapely.MultiPolygon([shapely.geometry.shape(p) for p, _ in patches])
                    highest, size = float(chance[likely].max()), likely.sum() * cell_area
                    rows.append((name, str(threshold), lead, highest, size, area))
    table = pd.DataFrame(rows, columns=list(_FIELDS)).astype(_FIELDS)
    times = run.times.tz_localize("UTC")[table["lead"].to_numpy() - 1]
    table.insert(2, "time", times)
    table.insert(3, "start", times - run.network.step)
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(table["geometry"], crs=run.crs))


def area_styles(run: Run) -> dict[str, str]:
    """With every threshold, crossed or not, so that a saved project draws later runs too."""
    kinds = [f"{t.variable}: {each.name}" for t in run.network.targets for each in t.thresholds]
    return {"thresholds": hatched_style('''"variable" || ': ' || "threshold"''', kinds)}
