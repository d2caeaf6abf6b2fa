"""The area that a grid is clipped to."""

import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyogrio
import shapely

from fdcore.errors import InputError


def read_boundary(path: Path | str) -> gpd.GeoDataFrame:
    """The polygons of any file that GDAL reads, with their attributes, in EPSG:4326.

    Rings that cross themselves are repaired, closed outlines count as areas, and other features
    are left out. Of several layers, the first that holds areas is read.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file; correct boundary in [grid], or leave it out")
    try:
        with warnings.catch_warnings(action="ignore"):  # GDAL's remarks on what it put right
            layers = [name for name, kind in pyogrio.list_layers(path) if kind is not None]
            frames = [gpd.read_file(path, layer=name, on_invalid="fix") for name in layers]
    except (RuntimeError, ValueError, OSError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{path} cannot be read as a map layer ({error}); "
            "give the boundary as GeoJSON, a GeoPackage or a shapefile"
        ) from error
    for frame in frames:
        frame = frame.set_geometry([_area(shape) for shape in frame.geometry], crs=frame.crs)
        if not frame.is_empty.all():
            return _in_degrees(frame[~frame.is_empty].reset_index(drop=True), path)
    raise InputError(f"{path} holds no polygons; the boundary must be one or more areas")


def _area(shape: shapely.Geometry | None) -> shapely.Geometry:
    parts = shapely.get_parts(shapely.get_parts(shapely.force_2d(shape)))
    outlines = [part for part in parts if part.geom_type == "LineString" and part.is_ring]
    polygons = [part for part in parts if part.geom_type == "Polygon"]
    polygons += [shapely.Polygon(outline.coords) for outline in outlines]
    if not np.isfinite(shapely.get_coordinates(polygons)).all():
        return shapely.Polygon()
    pieces = shapely.get_parts(shapely.make_valid(polygons)) if polygons else []
    return shapely.union_all([piece for piece in pieces if piece.area > 0] or shapely.Polygon())


def _in_degrees(frame: gpd.GeoDataFrame, path: Path) -> gpd.GeoDataFrame:
    if frame.crs is not None and (frame.crs.is_projected or frame.crs.is_geographic):
        frame = frame.to_crs(4326)
    west, south, east, north = frame.total_bounds
    if not (-360 <= west <= east <= 360 and -90 <= south <= north <= 90):
        raise InputError(
            f"{path}: its coordinates (x {west:g} to {east:g}, y {south:g} to {north:g}) are not "
            "longitude and latitude, and it names no coordinate system that explains them; save it "
            "again with its CRS (for a shapefile, keep the .prj beside it)"
        )
    return frame.set_crs(4326, allow_override=True)
