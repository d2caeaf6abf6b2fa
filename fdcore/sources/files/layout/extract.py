"""From a table whose columns are understood to series of readings."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pyarrow as pa

from fdcore.notes import Note
from fdcore.settings.files import FileFormat
from fdcore.sources.files.contents import NOT_JUDGED, Contents, Series
from fdcore.sources.files.decode.table import brief, coded, filled, filled_down, respelled
from fdcore.sources.files.ordering import in_order, subset
from fdcore.sources.files.times.stamps import NO_TIME, Stamps, joined
from fdcore.sources.files.times.zones import Instants, to_utc

from . import vocabulary as words
from .columns import Column, Origin
from .header import Header
from .roles import Roles
from .titles import degrees
from .values import flags_of, parse_numbers, without_codes

Wanted = Callable[[str, str | None], bool]  # asked with a variable's name and its synonym


class Gatherer:
    """Reads the columns of one variable together, whether they are stations or hours."""

    def __init__(
        self,
        header: Header,
        roles: Roles,
        origin: Origin,
        stamps: Stamps,
        zone: tzinfo,
        given: FileFormat,
        found: Contents,
    ) -> None:
        self.header, self.body, self.roles, self.origin = header, header.body, roles, origin
        self.stamps, self.zone, self.given, self.found = stamps, zone, given, found
        self.station, self.stations = self._row_stations()
        self.variable, self.variables = self._labels(roles.variable)
        self.keys = self.station.astype(np.int64) * len(self.variables) + self.variable
        self._instants: Instants | None = None

    def gather(self, columns: list[Column], wanted: Wanted) -> None:
        groups: dict[tuple[str, str | None], list[Column]] = {}
        for column in columns:
            groups.setdefault((column.variable, column.units), []).append(column)
        for (variable, _), group in groups.items():
            if self.roles.variable is None:
                self.found.variables.append(variable)
            if self.roles.variable is not None or wanted(variable, None):
                self.found.series += self._series(group, wanted)
        self._note_places(columns)

    def _series(self, group: list[Column], wanted: Wanted) -> Iterator[Series]:
        body, count = self.body, len(group)
        instants = self._times(group)
        cells = self._stacked([column.index for column in group])
        others = (body.columns[column] for column in self.roles.values)
        numbers = parse_numbers(cells, self.given.decimal, others, body.separator, self._place)
        if numbers.decimal:
            self.found.guesses["decimal"] = numbers.decimal
        if (garbled := numbers.garbled & ~np.isnat(instants.utc)).any():
            first = int(garbled.argmax())
            cell, at, total = brief(cells[first].as_py()), self._place(first), int(garbled.sum())
            self.found.warnings.append(
                Note(
                    "cells_not_numbers", place=at, cell=cell, count=total, column=group[0].variable
                )
            )
        stations, station = self.stations, np.tile(self.station, count)
        if any(column.station for column in group):
            names = [_clean(column.station or self.origin.station) for column in group]
            stations = list(dict.fromkeys(names))
            number = {name: index for index, name in enumerate(stations)}
            station = np.repeat(np.array([number[name] for name in names], np.int32), len(body))
        unnamed = not (
            self.origin.station_is_said or group[0].station or self.roles.station is not None
        )
        whole = Series(
            group[0].variable,
            group[0].units or numbers.units,
            stations,
            station,
            instants.utc,
            numbers.values,
            self._flags(group),
            unnamed_station=unnamed,
        )
        usable = np.isfinite(whole.value) & (whole.flag == NOT_JUDGED)
        for row in np.flatnonzero(instants.skipped & np.isnat(instants.utc) & usable)[:1]:
            self.found.warnings.append(Note("time_nonexistent", place=self._place(row)))
        for row in np.flatnonzero(instants.doubtful & usable)[:1]:
            self.found.warnings.append(Note("time_ambiguous", place=self._place(row)))
        for series, rows in self._split(whole, group):
            if wanted(series.variable, series.synonym):
                yield self._finished(series, rows, instants.skipped)

    def _finished(self, series: Series, rows: np.ndarray | None, skipped: np.ndarray) -> Series:
        if rows is not None:
            series, skipped = subset(series, rows), skipped[rows]
        timed = np.where(np.isnat(series.time), np.nan, series.value)
        values, codes = without_codes(timed, self.given.missing)
        if codes:
            self.found.guesses["missing"] = sorted({*codes, *self.found.guesses.get("missing", ())})

        def place(cell: int) -> str:
            return self._place(cell if rows is None else rows[cell])

        return in_order(replace(series, value=values), place, self.found, skipped)

    def _split(
        self, whole: Series, group: list[Column]
    ) -> Iterator[tuple[Series, np.ndarray | None]]:
        """By the variable and the units that each row names."""
        beside = [self.roles.units.get(column.index) for column in group]
        if self.roles.variable is None and beside[0] is None:
            yield whole, None
            return
        unit, units = np.zeros(len(whole.time), np.int32), [""]
        if beside[0] is not None:
            cells = self._stacked([beside[0] if index is None else index for index in beside])
            unit, distinct = coded(respelled(cells, lambda text: re.sub(r" +\(.*\)$", "", text)))
            units = distinct.to_pylist()
        kinds = np.tile(self.variable, len(group)).astype(np.int64) * len(units) + unit
        timed = np.flatnonzero(~np.isnat(whole.time))
        order = timed[np.argsort(kinds[timed], kind="stable")]
        for rows in (
            np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1) if len(order) else ()
        ):
            variable, unit_index = divmod(int(kinds[rows[0]]), len(units))
            series = replace(whole, units=units[unit_index] or whole.units)
            if self.roles.variable is not None:
                name = self.variables[variable]
                if not name:
                    continue
                heading = self.header.names[self.roles.variable]
                series = replace(
                    series,
                    variable=name,
                    units=series.units or words.split_units(name)[1],
                    synonym=f"{heading} {int(name)}"
                    if name.isdecimal() and len(name) < 9
                    else None,
                )
                self.found.variables.append(name)
            yield series, rows

    def _times(self, group: list[Column]) -> Instants:
        wall, offset, count = self.stamps.wall, self.stamps.offset, len(group)
        if group[0].hour is not None:
            walls = np.concatenate([wall + column.hour for column in group])
            return to_utc(walls, np.tile(offset, count), self.zone, np.tile(self.keys, count))
        if self._instants is None:
            self._instants = to_utc(wall, offset, self.zone, self.keys)
        once = self._instants
        if count == 1:
            return once
        return Instants(*(np.tile(part, count) for part in (once.utc, once.skipped, once.doubtful)))

    def _flags(self, group: list[Column]) -> np.ndarray:
        flags = np.full((len(group), len(self.body)), NOT_JUDGED, np.int8)
        for row, column in enumerate(group):
            if (marks := self.roles.marks.get(column.index)) is not None:
                label = self.header.names[marks]
                flags[row], bad = flags_of(self.body.columns[marks], label, self.given.invalid)
                if bad:
                    self.found.guesses["invalid"] = sorted(
                        {*bad, *self.found.guesses.get("invalid", ())}
                    )
        return flags.ravel()

    def _row_stations(self) -> tuple[np.ndarray, list[str]]:
        """Rows that name no station, or a total, lose their time and so are left out."""
        if self.roles.station is None:
            return np.zeros(len(self.body), np.int32), [_clean(self.origin.station)]
        cells, timed = self.body.columns[self.roles.station], ~np.isnat(self.stamps.wall)
        for region in reversed(self.roles.regions):
            cells = joined(self.body.columns[region], "-", cells)
        named = filled(cells) & timed
        if (timed & ~named).any() and named.sum() == len(coded(cells.filter(named))[1]):
            cells = filled_down(cells)  # each name stands once, at the top of its rows
        codes, distinct = coded(respelled(cells, _clean))
        names = distinct.to_pylist()
        void = np.array(
            [not name or (words.bare(name) in words.SUMMARY and len(names) > 2) for name in names]
        )
        if (rows := void[codes] & timed).any():
            first = int(rows.argmax())
            at, cell = self.body.at(first), brief(names[codes[first]])
            self.found.warnings.append(
                Note("rows_without_station", place=at, cell=cell, count=int(rows.sum()))
            )
            self.stamps = replace(self.stamps, wall=np.where(rows, NO_TIME, self.stamps.wall))
        return codes, names

    def _labels(self, column: int | None) -> tuple[np.ndarray, list[str]]:
        if column is None:
            return np.zeros(len(self.body), np.int32), [""]
        codes, distinct = coded(self.body.columns[column])
        return codes, distinct.to_pylist()

    def _note_places(self, columns: list[Column]) -> None:
        places, extras = {}, self.header.extras
        if self.origin.place and self.roles.station is None and not any(c.station for c in columns):
            places[self.stations[0]] = self.origin.place
        if "lat" in extras and "lon" in extras:
            for column in columns:
                place = degrees(extras["lat"][column.index]), degrees(extras["lon"][column.index])
                places[_clean(column.station or self.stations[0])] = place
        if self.roles.place is not None:
            lat, lon = (self.body.columns[column] for column in self.roles.place)
            rows = np.flatnonzero(filled(lat) & filled(lon) & ~np.isnat(self.stamps.wall))[::-1]
            for row in rows[np.unique(self.station[rows], return_index=True)[1]]:
                place = degrees(lat[row].as_py()), degrees(lon[row].as_py())
                places[self.stations[self.station[row]]] = place
        note_places(places, self.body.name, self.found)

    def _stacked(self, columns: list[int]) -> pa.Array:
        arrays = [self.body.columns[column] for column in columns]
        return arrays[0] if len(arrays) == 1 else pa.concat_arrays(arrays)

    def _place(self, cell: int) -> Note:
        return self.body.at(cell % len(self.body))


def note_places(places: dict[str, tuple[float, float]], name: str, found: Contents) -> None:
    for station, (lat, lon) in places.items():
        if abs(lat) <= 90 and -180 <= lon <= 360:
            found.places[station] = lat, lon - 360 * (lon > 180)
        elif np.isfinite(lat + lon):
            found.warnings.append(
                Note("place_not_in_degrees", stations=[station], file=name, lat=lat, lon=lon)
            )


def _clean(name: str) -> str:
    return unicodedata.normalize("NFC", name)
