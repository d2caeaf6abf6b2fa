"""The rows of a stations file (a table or a GIS layer), and each row's place in WGS 84."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

import numpy as np
import pandas as pd

from fdcore.errors import InputError, unknown
from fdcore.settings.stations import Stations
from fdcore.sources.files.decode.detect import read_records
from fdcore.sources.files.layout.values import number

from .coordinates import parse_angle
from .names import name_key

_LAYERS = {".geojson", ".json", ".gpkg", ".shp", ".fgb", ".kml", ".kmz", ".gml", ".gpx", ".gdb"}
# Pairs of headers, the likeliest first.
_COLUMNS = [
    (r"(\w+_)?(lat|latitude?|latitud|breite\w*)(_\w+)?",
     r"(\w+_)?(lon|long|lng|longitude?|longitud|lange\w*)(_\w+)?"),
    (r"(\w+_)?(y|northing|north|norte|ycoord|coordy)(_\w+)?",
     r"(\w+_)?(x|easting|east|este|leste|xcoord|coordx)(_\w+)?"),
]  # fmt: skip
_BLANK = {"", "-", "--", "na", "n/a", "nan", "null", "none", "?", "#n/a"}


class BadPlace(Exception):
    """The arguments are the row's position, and what is wrong with its place."""


def read_rows(settings: Stations, zone: str) -> pd.DataFrame:
    """Cells as text, by their line. A layer's ``geometry`` comes beside them."""
    if not settings.path.exists():
        raise InputError(f"{settings.path} does not exist; check [stations] path")
    if settings.path.suffix.lower() in _LAYERS or _holds_a_layer(settings.path):
        return _read_layer(settings)
    if settings.layer is not None:
        raise InputError(f"{settings.path} is a table, not a GIS file; remove [stations] layer")
    rows = read_records(settings.path, zone)
    rows = rows.loc[:, ~rows.columns.duplicated()]
    first = rows.iloc[:, 0].str.casefold()
    return rows[~first.isin(["total", "totals", "totales", "```"])]


def header_words(header: Any) -> str:
    """A header in snake case: "Latitud (°N)" as "latitud_n", and "stationID" as "station_id"."""
    words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", str(header)))
    return "_".join(map(name_key, words))


def column_named(name: str, rows: pd.DataFrame, path: Path) -> str:
    for same in (str, name_key):
        if found := [column for column in rows if same(column) == same(name)]:
            return found[0]
    raise InputError(f"{path}: {unknown('column', name, map(str, rows.columns))}")


def coordinate_columns(rows: pd.DataFrame, settings: Stations) -> tuple[str, ...]:
    """The north and east columns, or the one that holds geometries."""
    if settings.lat and settings.lon:
        return tuple(column_named(c, rows, settings.path) for c in (settings.lat, settings.lon))
    if hasattr(rows, "crs"):
        return (rows.geometry.name,)
    pairs = []
    for patterns in _COLUMNS:
        north, east = ([c for c in rows if re.fullmatch(p, header_words(c))] for p in patterns)
        if north and east:
            # Of decimal degrees and degrees with minutes, the former are less ambiguous.
            decimals = {c: rows[c].str.fullmatch(r"[+-]?\d+[.,]\d+").sum() for c in north + east}
            pairs.append(tuple(max(side, key=decimals.__getitem__) for side in (north, east)))
    if pairs:
        return pairs[-1 if settings.crs and _crs(settings).is_projected else 0]
    for column in rows:
        if rows[column].str.match(r"(?i)POINT\b[ ZM]*\(").any():
            return (column,)
    raise InputError(
        f"{settings.path} has no latitude and longitude among its columns "
        f"({', '.join(map(str, rows.columns[:30]))}); name them under [stations], as "
        'lat = "…" and lon = "…"'
    )


def places_of(rows: pd.DataFrame, settings: Stations) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes, NaN where a row gives none."""
    columns = coordinate_columns(rows, settings)
    stated = getattr(rows, "crs", None) if len(columns) == 1 else None
    crs = _crs(settings) if settings.crs else stated
    projected = crs is not None and not crs.is_geographic
    if len(columns) == 1:
        north, east = _points(rows[columns[0]])
    else:
        north = _numbers(rows[columns[0]], "latitude", projected)
        east = _numbers(rows[columns[1]], "longitude", projected)
    # Spreadsheets and geocoders write 0, 0 for a place that is not known.
    known = np.isfinite(north + east) & ((north != 0) | (east != 0))
    lat, lon = np.where(known, north, np.nan), np.where(known, east, np.nan)
    if not projected:
        _check_degrees(lat, lon)
    if crs is not None:
        from pyproj import Transformer

        lon, lat = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(lon, lat)
        for row in np.flatnonzero(known & ~np.isfinite(lat + lon)):
            raise BadPlace(row, f"x {east[row]:g}, y {north[row]:g} lies outside {crs.name}")
    return np.where(known, lat, np.nan), np.where(known, lon - 360 * (lon > 180), np.nan)


def _check_degrees(lat: np.ndarray, lon: np.ndarray) -> None:
    for row in np.flatnonzero((abs(lat) > 90) | (lon < -180) | (lon > 360)):
        place = f"latitude {lat[row]:.10g}, longitude {lon[row]:.10g}"
        if abs(lon[row]) <= 90 and -180 <= lat[row] <= 360:
            raise BadPlace(row, f"{place} look swapped, since a latitude lies within ±90")
        advice = 'give their system under [stations], like crs = "EPSG:25830"'
        raise BadPlace(row, f"{place} are not degrees; if they are projected, {advice}")


def _numbers(cells: pd.Series, axis: str, projected: bool) -> np.ndarray:
    numbers = np.full(len(cells), np.nan)
    for row, text in enumerate(cells):
        if text.lower() not in _BLANK:
            try:
                numbers[row] = _metres(text) if projected else parse_angle(text, axis)
            except ValueError as error:
                raise BadPlace(row, f"the {axis} {text} {error}") from None
    return numbers


def _metres(text: str) -> float:
    if np.isnan(value := number(text)):
        raise ValueError("is not a number, as a projected coordinate must be")
    return value


def _points(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """An area, such as a water district, is placed at a point inside it."""
    import shapely

    shapes = cells.to_numpy(dtype=object)
    if cells.dtype.name != "geometry":
        shapes = shapely.from_wkt(shapes, on_invalid="ignore")
    points = np.where(shapely.is_empty(shapes), np.array(None), shapely.point_on_surface(shapes))
    return shapely.get_y(points), shapely.get_x(points)


def _crs(settings: Stations) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(settings.crs)
    except CRSError:
        raise InputError(
            f'[stations] crs: {settings.crs!r} is not a CRS; write one like "EPSG:25830"'
        ) from None


def _holds_a_layer(path: Path) -> bool:
    if path.suffix.lower() == ".zip" and is_zipfile(path):
        with ZipFile(path) as packed:
            return any(name.lower().endswith(".shp") for name in packed.namelist())
    if path.suffix.lower() in (".parquet", ".geoparquet"):
        from pyarrow import ArrowException, parquet

        with suppress(ArrowException, OSError):  # the table reader says what is wrong with it
            return b"geo" in (parquet.read_schema(path).metadata or {})
    return False


def _read_layer(settings: Stations) -> pd.DataFrame:
    import geopandas

    path = settings.path
    try:
        if path.suffix.lower().endswith("parquet"):
            layer = geopandas.read_parquet(path)
        else:
            name = _layer_name(geopandas.list_layers(path), settings)
            layer = geopandas.read_file(path, layer=name)
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"{path} cannot be read as a GIS layer: {error}") from None
    for column in layer:
        if layer[column].dtype.name != "geometry":
            layer[column] = pd.Series(map(_as_text, layer[column]), layer.index, dtype=str)
    return layer.set_axis(pd.RangeIndex(1, len(layer) + 1, name="feature"))


def _layer_name(layers: pd.DataFrame, settings: Stations) -> str:
    names = list(layers["name"])
    if settings.layer is not None:
        if settings.layer not in names:
            raise InputError(f"{settings.path}: {unknown('layer', settings.layer, names)}")
        return settings.layer
    points = [name for name, kind in layers.to_numpy() if "Point" in str(kind)] or names
    if len(points) != 1:
        raise InputError(
            f"{settings.path} has {len(names)} layers ({', '.join(names)}); say which holds the "
            'stations, as layer = "…" under [stations]'
        )
    return points[0]


def _as_text(value: Any) -> str:
    """A whole number in a field with gaps arrives as a float."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if pd.isna(value) is True else str(value).strip()
