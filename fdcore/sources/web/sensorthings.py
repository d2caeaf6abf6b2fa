"""The ``sensorthings`` source: the Datastreams of an OGC SensorThings 1.0 or 1.1 service."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from urllib.parse import quote, urlencode

import pandas as pd

from fdcore.errors import InputError
from fdcore.notes import Note
from fdcore.settings import Network
from fdcore.settings.web import SensorThingsSource
from fdcore.sources.batch import Batch
from fdcore.sources.stations.coordinates import valid_place
from fdcore.text.formats import utc_text

from . import names
from .client import Client, RequestFailed
from .feeds import Feed, read_feeds
from .windows import Period, Sizing, WindowedFeed

_SIZING = Sizing(history=pd.Timedelta(days=730), window=pd.Timedelta(days=10), min_rows=10_000)
_PAGE = 1000  # a wish: the server may send fewer
_SAMPLED = 5  # Datastreams asked for their newest reading, where none says when it ends
_MAX_IDLE_PAGES = 10  # in a row, empty or the same as the last
_MAX_DAY = pd.Timedelta(hours=25)


@dataclass(frozen=True)
class _Stream:
    id: str  # as it is written in an address
    name: str
    property: str
    units: str | None
    thing: str
    thing_name: str
    place: tuple[float, float] | None
    more_places: str | None  # a link
    first: pd.Timestamp | None
    last: pd.Timestamp | None


def _list_feeds(
    source: SensorThingsSource, network: Network, cursor: dict[str, Any], client: Client
) -> tuple[Batch, list[Feed]]:
    streams, warnings = _streams(source, client)
    variables = names.match_variables({s: [s.property, s.name] for s in streams}, network)
    names.check_units_agree(((name, s.units) for s, name in variables.items()), network)
    period = Period(source, network, cursor, _SIZING, partial(_newest, client, list(variables)))
    given = {s.thing: s.thing_name for s in variables}
    things = names.station_names(given, cursor.get("names", {}))
    stations = _stations(variables, things, cursor.get("stations", {}))
    # An interval across the edge of a window is in neither, so each window reaches further back.
    margin = max(_MAX_DAY, network.step, source.interval or network.step) + source.to_end

    def feed(stream: _Stream, name: str) -> Feed:
        def fetch(start: pd.Timestamp, end: pd.Timestamp) -> Iterator[Batch]:
            since, until = utc_text(start - margin), utc_text(end)
            during = f"phenomenonTime ge {since} and phenomenonTime le {until}"
            link = _observations(stream, filter=during, orderby="phenomenonTime asc", top=_PAGE)
            for page in _pages(client, link, _observation, splittable=True):
                rows, interval = _rows(page, source)
                rows["station"] = stations[stream.id]
                yield Batch(names.in_network_units(rows, name, stream.units, network, interval))

        label = Note("feed_sensor", name, [stations[stream.id]], sensor=f"Datastream {stream.id}")
        return WindowedFeed(f"stream {stream.id}", label, client, period, fetch, stream.first)

    places = {stations[s.id]: s.place for s in variables if s.place}
    found = Batch(None, period.cursor | {"names": things, "stations": stations}, places, warnings)
    return found, [feed(stream, name) for stream, name in variables.items()]


def _streams(source: SensorThingsSource, client: Client) -> tuple[list[_Stream], list[Note]]:
    expand = "ObservedProperty,Thing($expand=Locations)"
    link = _link("Datastreams", expand=expand, filter=source.filter, top=_PAGE)
    streams = [stream for page in _pages(client, link, _stream) for stream in page]
    for number, stream in enumerate(streams):
        if stream.place is None and stream.more_places:
            with suppress(RequestFailed):  # the readings are of use without a place
                pages = _pages(client, stream.more_places, _place)
                place = next((at for page in pages for at in page if at), None)
                streams[number] = replace(stream, place=place)
    chosen = [
        stream
        for stream in streams
        if {stream.thing, stream.thing_name} & set(source.stations)
        or ((source.bbox or not source.stations) and source.covers(stream.place))
    ]
    if not chosen:
        raise InputError("it has no such Datastreams; check `stations`, `bbox` and `filter`")
    known = {name for stream in chosen for name in (stream.thing, stream.thing_name)}
    unknown = [name for name in source.stations if name not in known]
    return chosen, [Note("sensorthings_no_thing", stations=unknown)] if unknown else []


def _stations(
    variables: dict[_Stream, str], things: dict[str, str], kept: dict[str, str]
) -> dict[str, str]:
    """A Thing is a station. A second stream of one variable, as at another depth, is another."""
    stations = dict(kept)
    taken = {(kept[s.id], name) for s, name in variables.items() if s.id in kept}
    for stream in sorted(variables, key=lambda s: (len(s.id), s.id)):
        if stream.id not in stations:
            thing, name = things[stream.thing], variables[stream]
            choices = (thing, f"{thing} ({stream.name})", f"{thing} ({stream.name} {stream.id})")
            stations[stream.id] = next(c for c in choices if (c, name) not in taken)
            taken.add((stations[stream.id], name))
    return stations


def _newest(client: Client, streams: list[_Stream]) -> pd.Timestamp | None:
    ends = [stream.last for stream in streams]
    for stream in [] if any(ends) else streams[:_SAMPLED]:
        try:
            link = _observations(stream, orderby="phenomenonTime desc", top=1)
            page = next(_pages(client, link, _observation), [])
        except RequestFailed:
            break
        ends += [names.utc_time(end) for _, end, _ in page[:1]]
    return max(filter(None, ends), default=None)


def _pages(
    client: Client, link: str, parse: Callable[[Any], Any], splittable: bool = False
) -> Iterator[list[Any]]:
    """Only the lack of a next link ends it; a short page does not."""

    def page(body: bytes) -> tuple[list[Any], str]:
        reply = json.loads(body)
        return [parse(item) for item in reply["value"]], str(reply.get("@iot.nextLink") or "")

    url, seen, before, idle = client.resolve(link), set(), None, 0
    while True:
        seen.add(url)
        items, link = client.get(str(url), page, splittable=splittable) or ([], "")
        idle = idle + 1 if items in ([], before) else 0
        if not idle:
            yield items
        if not link:
            return
        url = client.resolve(link, url)
        if url in seen or idle > _MAX_IDLE_PAGES:
            raise RequestFailed(Note("sensorthings_page_loop"))
        before = items


def _link(path: str, **options: Any) -> str:
    query = {f"${option}": value for option, value in options.items() if value is not None}
    return f"{path}?{urlencode(query, quote_via=quote, safe='$(),:')}"


def _observations(stream: _Stream, **options: Any) -> str:
    path = f"Datastreams({quote(stream.id, safe=chr(39))})/Observations"
    return _link(path, select="phenomenonTime,result", **options)


def _stream(record: dict[str, Any]) -> _Stream:
    key, thing = record["@iot.id"], record["Thing"]
    unit = record.get("unitOfMeasurement") or {}
    first, _, last = str(record.get("phenomenonTime") or "").partition("/")
    return _Stream(
        id="'{}'".format(key.replace("'", "''")) if isinstance(key, str) else str(int(key)),
        name=str(record.get("name") or ""),
        property=str(record["ObservedProperty"].get("name") or ""),
        units=str(unit.get("symbol") or unit.get("name") or "") or None,
        thing=str(thing.get("@iot.id", thing.get("name"))),
        thing_name=str(thing.get("name") or ""),
        place=next(filter(None, map(_place, thing.get("Locations") or ())), None),
        more_places=str(thing.get("Locations@iot.nextLink") or "") or None,
        first=names.utc_time(first),
        last=names.utc_time(last),
    )


def _place(record: dict[str, Any]) -> tuple[float, float] | None:
    """The middle of a GeoJSON geometry or feature. A Location may also be a mere description."""
    import shapely

    try:
        middle = shapely.from_geojson(json.dumps(record.get("location"))).centroid
        return valid_place(middle.y, middle.x)
    except shapely.errors.ShapelyError:
        return None


def _observation(record: dict[str, Any]) -> tuple[str | None, str, Any]:
    """The start of the interval, if it is one; its end; the result."""
    start, _, end = str(record["phenomenonTime"]).rpartition("/")
    return start or None, end, record.get("result")


def _rows(page: list[Any], source: SensorThingsSource) -> tuple[pd.DataFrame, pd.Timedelta | None]:
    """The readings, and the time that one covers."""
    starts, ends, results = zip(*page, strict=True)
    began, times = names.utc_times(starts), names.utc_times(ends)
    at_end = times.where(began.notna(), times + source.to_end)
    rows = pd.DataFrame({"time": at_end, "value": names.numbers(results)})
    return rows, source.interval or ((times - began).median() if began.notna().any() else None)


read = partial(read_feeds, _list_feeds)
