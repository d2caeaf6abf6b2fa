"""Where a grid lies: its cells, and which of them can be known."""

import numpy as np
import shapely
import xarray as xr
from pyproj import CRS, Transformer
from scipy.spatial import KDTree

from fdcore.errors import InputError, TooLittleData
from fdcore.notes import Note
from fdcore.numerics.sphere import distinct, flattened, points_of, spacings, width_of
from fdcore.settings.grid import Grid

from .boundary import read_boundary
from .projection import fitting_crs, require_a_true_map

_DEFAULT_CELLS_ALONG = 100
_MAX_VALUES = 25_000_000  # cells × times, which makes 100 MB of each variable
_MAX_CELLS = 4_000_000  # laying them out takes about 100 bytes each
_WIDEST_NETWORK = 10_000.0  # km
_THINNEST_NETWORK = 0.02  # across, as a share of along


def lay_out(lat: np.ndarray, lon: np.ndarray, settings: Grid, times: int = 1) -> xr.Dataset:
    """The cells around stations at ``lat`` and ``lon``.

    It has centres ``x`` and ``y`` in metres, both rising; ``lat``, ``lon`` and ``known`` on
    ``(y, x)``; and the WKT in ``attrs["crs"]``. A cell is known if its centre is inside the
    boundary and within reach of a station.
    """
    stations = points_of(lat, lon)
    _require_an_area(stations, settings)
    crs = CRS(settings.crs) if settings.crs else fitting_crs(stations)
    project = Transformer.from_crs(4326, crs, always_xy=True)
    sites = np.column_stack(project.transform(lon, lat))
    radius = _radius(stations)
    if settings.crs:
        require_a_true_map(sites, stations, crs)

    area = None
    margin = 1000 * min(radius, max(0.1 * width_of(stations), np.median(spacings(stations))))
    low, high = sites.min(axis=0) - margin, sites.max(axis=0) + margin
    if settings.boundary:
        area = _boundary_near(sites, 1000 * radius, project, settings)
        low, high = np.reshape(area.bounds, (2, 2))

    side = settings.metres or _round_length((high - low).max() / _DEFAULT_CELLS_ALONG)
    most = min(_MAX_CELLS, _MAX_VALUES / max(times, 1))
    affordable = _round_length(np.sqrt(np.prod(high - low) / most) * 1.05, up=True)
    first, stop = np.floor(low / side), np.ceil(high / side)
    if settings.metres is None and side < affordable:
        side, first, stop = affordable, np.floor(low / affordable), np.ceil(high / affordable)
    elif np.prod(stop - first) > most:
        columns, rows = stop - first
        raise InputError(
            f"[grid] resolution {settings.resolution!r} makes {columns:,.0f} × {rows:,.0f} cells "
            f'at each of {times} times, which is too many; use "{affordable:.0f}m" or coarser, '
            "or a smaller boundary"
        )
    # GDAL takes the size of a cell from two centres.
    x, y = ((np.arange(a, max(b, a + 2)) + 0.5) * side for a, b in zip(first, stop, strict=True))

    east, north = np.meshgrid(x, y)
    cell_lon, cell_lat = project.transform(east, north, direction="INVERSE")
    known = np.isfinite(cell_lat + cell_lon)
    known[known] = KDTree(stations).query(points_of(cell_lat[known], cell_lon[known]))[0] <= radius
    if area is not None:
        known &= shapely.contains_xy(area, east, north)
    if not known.any():
        raise InputError(
            f"[grid] cells of {side:,.0f} m are too large: none has its centre near a station "
            "and inside the boundary; set a finer resolution"
        )
    return xr.Dataset(
        {
            "lat": (("y", "x"), cell_lat),
            "lon": (("y", "x"), cell_lon),
            "known": (("y", "x"), known),
        },
        coords={"x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})},
        attrs={"crs": crs.to_wkt()},
    )


def _require_an_area(stations: np.ndarray, settings: Grid) -> None:
    """Refuse networks that outline no area, unless the settings ask for a map all the same."""
    if width_of(stations) > _WIDEST_NETWORK:
        raise TooLittleData(Note("grid_too_wide"))
    if settings.boundary or settings.resolution:
        return
    places = distinct(stations)
    if len(places) < 3:
        raise TooLittleData(Note("grid_too_few_places", count=len(places)))
    flat = flattened(places, around=places)
    along, across = np.linalg.svd(flat - flat.mean(axis=0), compute_uv=False)
    if across < _THINNEST_NETWORK * along:
        raise TooLittleData(Note("grid_on_a_line"))


def _radius(stations: np.ndarray) -> float:
    """How far from a station, in km, a cell can be known: a few of the network's wider gaps."""
    even_spacing = width_of(stations) / np.sqrt(len(distinct(stations)))
    return float(max(3 * np.quantile(spacings(stations), 0.9), 2 * even_spacing))


def _boundary_near(
    sites: np.ndarray, radius: float, project: Transformer, settings: Grid
) -> shapely.Geometry:
    """The part of the boundary within ``radius`` metres of a station, on the map."""
    assert settings.boundary is not None
    districts = read_boundary(settings.boundary)
    # An edge that is straight in degrees bends on the map.
    shapes = shapely.transform(
        shapely.segmentize(districts.geometry.to_numpy(), 0.1),
        lambda degrees: np.column_stack(project.transform(*degrees.T)),
    )
    drawable = [shape for shape in shapes if np.isfinite(shapely.get_coordinates(shape)).all()]
    area = shapely.union_all(shapely.make_valid(drawable)) if drawable else shapely.Polygon()
    if not shapely.dwithin(area, shapely.multipoints(sites), radius / 3):
        west, south, east, north = districts.total_bounds
        x, y = sites.mean(axis=0)
        lon, lat = project.transform(x, y, direction="INVERSE")
        raise InputError(
            f"{settings.boundary} misses the stations: it spans latitudes {south:.2f} to "
            f"{north:.2f} and longitudes {west:.2f} to {east:.2f}, and they are around {lat:.2f}, "
            f"{lon:.2f}; check that it is the right area and that x and y are not swapped"
        )
    return area.intersection(shapely.union_all(shapely.buffer(shapely.points(sites), radius)))


def _round_length(metres: float, up: bool = False) -> float:
    """The next 1, 2 or 5 times a power of ten, downwards or upwards; at least a metre."""
    lengths = np.outer(10.0 ** np.arange(8), [1, 2, 5]).ravel()
    if up:
        return float(lengths[np.searchsorted(lengths, metres)])
    return float(lengths[max(int(np.searchsorted(lengths, metres, "right")) - 1, 0)])
