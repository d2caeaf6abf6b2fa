"""The map that a network is drawn on. Stations are points in space, as in ``sphere``."""

import numpy as np
from pyproj import CRS
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from fdcore.errors import InputError
from fdcore.numerics.sphere import centre_of, width_of

_UTM_HALF_WIDTH = 500.0  # km; this far out UTM's scale is off by under 1 %
_STRAY = 10  # degrees that a network may lie outside a projection's area of use


def fitting_crs(stations: np.ndarray) -> CRS:
    """The UTM zone of a city or region; an equal-area map centred on anything larger or polar."""
    lat, lon = centre_of(stations)
    if width_of(stations) / 2 <= _UTM_HALF_WIDTH and abs(lat) < 80:
        return CRS.from_epsg((32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60)
    centred = LambertAzimuthalEqualAreaConversion(round(lat), round(lon))
    return ProjectedCRS(centred, name=f"WGS 84 / Lambert equal-area at {round(lat)}, {round(lon)}")


def require_a_true_map(sites: np.ndarray, stations: np.ndarray, crs: CRS) -> None:
    """Refuse a projection that cannot show the stations, or whose ``sites`` tear them apart."""
    lat, lon = centre_of(stations)
    split = not np.isfinite(sites).all() or np.ptp(sites, axis=0).max() > 5000 * width_of(stations)
    if split or not _is_made_for(crs, lat, lon):
        raise InputError(
            f"[grid] crs {crs.name!r} is not made for stations around {lat:.1f}, {lon:.1f}; "
            "choose one for that part of the world, or leave crs out"
        )


def _is_made_for(crs: CRS, lat: float, lon: float) -> bool:
    if (home := crs.area_of_use) is None:
        return True
    span, east = (home.east - home.west) % 360 or 360, (lon - home.west + _STRAY) % 360
    return east <= span + 2 * _STRAY and home.south - _STRAY < lat < home.north + _STRAY
