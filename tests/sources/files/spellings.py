"""Random networks, written down in random ways, with the readings that each file must give."""

import csv
import gzip
import io
import random
import zipfile
from dataclasses import dataclass

import pandas as pd

from fdcore.settings.files import FileFormat
from fdcore.sources.batch import BAD
from fdcore.sources.files.layout.parse import Request
from fdcore.sources.files.read import read_bytes

STATIONS = [
    "Norte",
    "Usaquén",
    "007",
    "NA",
    "1e5",
    "St. Mary's",
    "A, B",
    "<script>",
    "=1+1",
    "../x",
]
VARIABLES = ["PM2.5", "no2", "Ozone", "PM10"]
ZONES = ["UTC", "Europe/Madrid", "America/New_York", "Asia/Kolkata", "Australia/Lord_Howe"]
# Each of these spans a change of the clocks in one of the zones.
STARTS = ["2021-10-30", "2021-03-27", "2021-11-06", "2022-04-02", "2023-12-31", "2024-02-28"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%Y/%m/%d", "%d %b %Y"]
DATES += ["%d-%b-%y", "%B %d, %Y", "%d/%m/%y", "%Y%m%d"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.000"]
GAPS = ["", "NA", "NaN", "-9999", "-999", "----", "No data", "#N/A", "Calib"]
A, B = "2024-05-21 01:00", "2024-05-21 02:00"
FOUR = [("Norte", "01", 1), ("Norte", "02", 2), ("Sur", "01", 3), ("Sur", "02", 4)]


@dataclass(frozen=True)
class Case:
    data: bytes
    zone: str
    readings: set  # of (station, time, variable, value)
    choices: dict


def read_back(data, zone="UTC", name="x.csv", **settings):
    """What a file holds, as ``fdcast read`` shows it, and everything else about it."""
    data = data.encode() if isinstance(data, str) else data
    contents = read_bytes(data, name, Request(FileFormat(**settings), zone))
    rows = [
        (series.stations[station], str(time)[:19], series.variable, value)
        for series in contents.series
        for station, time, value, flag in zip(
            series.station, series.time, series.value.tolist(), series.flag, strict=True
        )
        if flag != BAD
    ]
    return rows, contents


def by_hour(data, **options):
    """Each reading's station, hour and value."""
    return sorted((row[0], row[1][11:13], row[3]) for row in read_back(data, **options)[0])


def random_case(seed):
    chance = random.Random(seed)
    choices = {}

    def choose(what, *options):
        choices[what] = chance.choice(options)
        return choices[what]

    layout = choose("layout", "long", "tidy", "wide", "two rows")
    container = choose("container", *["text"] * 6, "gzip", "zip", "xlsx", "xls", "parquet")
    zone = choose("zone", *ZONES)
    step = choose("step", "1h", "30min", "3h")
    times = pd.date_range(
        choose("start", *STARTS),
        periods=pd.Timedelta("50h") // pd.Timedelta(step),
        freq=step,
        tz="UTC",
    )
    stations = chance.sample(STATIONS, chance.randint(2, 3))
    variables = ["value"] if layout == "wide" else chance.sample(VARIABLES, 2)
    scale = choose("scale", 5, 80, 5000)
    values = {
        (station, time, variable): round(chance.uniform(-0.01, 1) * scale, chance.randint(0, 2))
        for station in stations
        for time in times
        for variable in variables
        if chance.random() > 0.1
    }
    values = {key: value for key, value in values.items() if value != 999}
    decimal, thousands = choose(
        "marks", (".", ""), (".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0")
    )
    typed = container in ("xlsx", "xls") and choose("typed", True, False)

    def cell(*key):
        if key not in values:
            return chance.choice(GAPS)
        text = f"{values[key]:,}".removesuffix(".0").translate({44: thousands, 46: decimal})
        return values[key] if typed else text

    names, stamp, on_the_wall = _stamping(choose, zone, times, whole=layout == "two rows")
    case = choose("case", str, str.upper, str.lower)
    names, site = (
        [case(name) for name in names],
        case(choose("site", "station", "Site ID", "Estación")),
    )
    pairs = [(station, variable) for station in stations for variable in variables]
    if layout == "long":
        head = [[*names, site, *variables]]
        body = [
            [*stamp(t), s, *(cell(s, t, v) for v in variables)] for t in times for s in stations
        ]
    elif layout == "tidy":
        head = [[site, "parameter", *names, "value"]]
        body = [[s, v, *stamp(t), cell(s, t, v)] for s, v in pairs for t in times]
    else:
        head = [[*names, *(s if v == variables[0] else "" for s, v in pairs)]]
        head += [["", *(v for _, v in pairs)]] * (layout == "two rows")
        body = [[*stamp(t), *(cell(s, t, v) for s, v in pairs)] for t in times]
    order = choose("order", "as is", "newest first", "twice", *["shuffled"] * (not on_the_wall))
    if order == "newest first":
        body.reverse()
    elif order == "shuffled":
        chance.shuffle(body)
    elif order == "twice":
        body += body[-3:]
    rows = head + body
    if container != "parquet" or layout == "two rows":
        rows = _decorated(head, body, len(names), layout, choose, chance)
    data = _written(
        rows, "text" if container == "parquet" and layout == "two rows" else container, choose
    )
    readings = {(s, f"{t:%Y-%m-%dT%H:%M:%S}", v, value) for (s, t, v), value in values.items()}
    return Case(data, zone, readings, choices)


def _stamping(choose, zone, times, whole):
    """The names of the time columns, the cells of a time, and whether those lack an offset."""
    kind = choose(
        "stamps", "written", "written", "offset", "utc", "epoch", *["apart", "parts"] * (not whole)
    )
    name = choose("time name", "time", "Date Time", "Fecha", "timestamp")
    if kind in ("offset", "utc", "epoch"):
        spell = {
            "offset": lambda time: time.tz_convert(zone).isoformat(),
            "utc": lambda time: f"{time:%Y-%m-%dT%H:%MZ}",
            "epoch": lambda time: str(int(time.timestamp())),
        }[kind]
        return [name], lambda time: [spell(time)], False
    day, clock = choose("date", *DATES), choose("clock", *CLOCKS)
    late = clock == "%H:%M" and choose("24:00", True, False)

    def cells(time):
        local = time.tz_convert(zone).tz_localize(None)
        if kind == "parts":
            return [str(n) for n in (local.year, local.month, local.day, local.hour, local.minute)]
        both = [f"{local:{day}}", f"{local:{clock}}"]
        if late and both[1] == "00:00":
            both = [f"{local - pd.Timedelta(days=1):{day}}", "24:00"]
        return both if kind == "apart" else [" ".join(both)]

    names = {"parts": ["year", "month", "day", "hour", "minute"], "apart": ["Date", "Hour"]}
    return names.get(kind, [name]), cells, True


def _decorated(head, body, time_columns, layout, choose, chance):
    width = len(head[0])
    if layout in ("wide", "two rows") and choose("units row", True, False):
        head = [*head, [""] * time_columns + ["µg/m3"] * (width - time_columns)]
    titles = choose(
        "titles",
        [],
        [["Hourly report"], []],
        [["Exported", "2024-05-01 10:00"], ["By", "a user"], []],
    )
    if choose("empty rows", True, False):
        body.insert(chance.randrange(len(body)), [""] * width)
    totals = choose("totals", [], [[], ["Maximum", *["7"] * (width - 1)], ["End of report"]])
    return titles + head + body + totals * (layout != "tidy")


def _written(rows, container, choose):
    stream = io.BytesIO()
    if container == "parquet":
        pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(stream)
    elif container in ("xlsx", "xls"):
        _workbook(rows, container).save(stream)
    else:
        text = io.StringIO()
        csv.writer(
            text,
            delimiter=choose("separator", ",", ";", "\t", "|"),
            lineterminator=choose("line end", "\n", "\r\n", "\r"),
            quoting=choose("quoting", csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        ).writerows(rows)
        data = text.getvalue().encode(choose("encoding", "utf-8", "utf-8-sig", "utf-16", "cp1252"))
        if container != "zip":
            return gzip.compress(data, mtime=0) if container == "gzip" else data
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo("x.csv"), data)
    return stream.getvalue()


def _workbook(rows, kind):
    import openpyxl
    import xlwt

    book = openpyxl.Workbook() if kind == "xlsx" else xlwt.Workbook()
    sheet = book.active if kind == "xlsx" else book.add_sheet("Sheet1")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if kind == "xls":
                sheet.write(row, column, cell)
            elif cell != "":
                sheet.cell(row + 1, column + 1, cell).data_type = (
                    "s" if isinstance(cell, str) else "n"
                )
    return book
