import pandas as pd
import pytest

from fdcore.sources.web import windows
from tests.sources.web.pulling import Puller, status, warned
from tests.sources.web.services import DAY, HOUR, NOW, SensorThings, hourly, send, stamp

POINT = {"type": "Point", "coordinates": [8.4, 49.0]}


@pytest.fixture
def service(serve):
    service = serve(SensorThings())
    service.add(1, "Mill", "Flow", "L/s", hourly(12), [POINT])
    return service


@pytest.fixture
def net(tmp_path, service):
    start = f'start = "{NOW - 30 * DAY:%Y-%m-%d}"'
    return Puller(tmp_path, service, "sensorthings", start, "water-flow")


@pytest.mark.parametrize("habit", ["relative", "ignores_filter"])
def test_every_page_of_streams_and_readings_is_read_in_the_networks_units(net, service, habit):
    setattr(service, habit, True)
    service.add("o'clock/1", "Weir", "flow", "m³/h", (hourly(2) * 3.6).astype(str))
    service.add(3, "Weir", "Temperature", "°C", hourly(2))
    service.page = 100
    service.streams[1:1] = [service.streams[-1]] * 100
    report = net.pull()
    assert not warned(report)
    assert report["sources"][0]["readings"] == report["new"]
    assert net.holds("flow", "Mill", hourly(12))
    assert net.holds("flow", "Weir", hourly(2))
    assert not service.asked(r"\(3\)")


def test_a_closed_network_is_read_with_no_start_given(tmp_path, service):
    service.readings["1"] = hourly(3, end=pd.Timestamp("2019-05-20"))
    net = Puller(tmp_path, service, "sensorthings", preset="water-flow")
    net.pull()
    assert net.holds("flow", "Mill", service.readings["1"])


def test_an_interval_is_stamped_at_its_end_and_not_lost_between_windows(net, service):
    service.covers = HOUR
    service.readings["1"] = hourly(25, end=NOW - HOUR / 2)
    net.pull()
    assert net.holds("flow", "Mill", service.readings["1"])


def test_instants_that_begin_their_interval_are_moved_to_its_end(tmp_path, service):
    service.readings["1"] = hourly(12, end=NOW - HOUR)
    net = Puller(
        tmp_path, service, "sensorthings", 'stamp = "start"\ninterval = "1h"', "water-flow"
    )
    net.pull()
    assert net.holds("flow", "Mill", service.readings["1"].shift(freq=HOUR))


def test_results_that_are_no_numbers_are_gaps(net, service):
    odd = pd.Series([None, "n/a", {"a": 1}, [1], "2.5", 3], hourly(0.25).index, dtype=object)
    service.readings["1"] = odd
    net.pull()
    assert net.holds("flow", "Mill", odd.iloc[-2:])


def test_a_thing_is_placed_by_its_first_usable_location(net, service):
    square = {"type": "Polygon", "coordinates": [[[0, 40], [2, 40], [2, 42], [0, 42], [0, 40]]]}
    feature = {"type": "Feature", "geometry": POINT, "properties": {}}
    projected = {"type": "Point", "coordinates": [456000, 5428000]}
    for id, locations in enumerate([["by the gate", feature], [square], [projected], [], []], 2):
        service.add(id, f"T{id}", "flow", "L/s", hourly(1), locations)
    service.streams[-1]["Thing"]["Locations@iot.nextLink"] = service.url + "/Things(6)/Locations"
    service.fail(r"Things\(6\)", (200, {"value": [{"location": POINT}]}))
    net.pull()
    assert net.places == {"Mill": (49, 8.4), "T2": (49, 8.4), "T3": (41, 1), "T6": (49, 8.4)}
    assert net.holds("flow", "T5", hourly(1))


def test_two_streams_of_one_variable_at_a_thing_are_not_mixed(net, service):
    service.add(2, "Mill", "Flow", "L/s", hourly(1, level=50), name="outlet")
    net.pull()
    assert net.holds("flow", "Mill", hourly(12))
    assert net.holds("flow", "Mill (outlet)", hourly(1, level=50))


def test_pm1_is_not_taken_for_pm10(tmp_path, service):
    service.add(2, "Roof", "PM1.0", "µg/m³", hourly(1))
    service.add(3, "Roof", "PM10", "µg/m³", hourly(1, level=50))
    net = Puller(tmp_path, service, "sensorthings", more="[variables.pm10]")
    net.pull()
    assert net.holds("pm10", "Roof", hourly(1, level=50))


def test_stations_and_filter_choose_the_streams(tmp_path, service):
    service.add(2, "Weir", "flow", "L/s", hourly(1))
    keys = """stations = ["Weir", "Wier"]\nfilter = "Sensor/name eq 'A&B'" """
    net = Puller(tmp_path, service, "sensorthings", keys, "water-flow")
    assert "no Thing Wier" in warned(net.pull())
    assert set(net.rows("flow")["station"]) == {"Weir"}
    assert "$filter=Sensor/name eq 'A&B'" in service.requests[0]


def test_a_stream_in_units_that_do_not_convert_costs_only_itself(net, service):
    service.add(2, "Weir", "flow", "kg", hourly(1))
    assert "flow at Weir (Datastream 2)" in warned(net.pull())
    assert set(net.rows("flow")["station"]) == {"Mill"}


@pytest.mark.parametrize("problem", ["another origin", "a loop"])
def test_a_bad_next_link_is_not_followed_and_what_came_is_kept(net, service, serve, problem):
    other = serve(SensorThings())
    link = (
        f"{other.url if problem == 'another origin' else service.url}/Datastreams(1)/Observations"
    )
    page = {"value": [{"phenomenonTime": stamp(NOW), "result": 4}], "@iot.nextLink": link}
    service.fail("Observations", (200, page))
    report = net.pull()
    assert status(report) == "failed"
    assert problem in warned(report)
    assert not other.requests
    assert len(service.requests) <= 4
    assert net.holds("flow", "Mill", pd.Series([4], [NOW]))
    service.faults.clear()
    net.pull()
    assert net.holds("flow", "Mill", hourly(12))


def test_empty_pages_are_passed_over_but_not_for_ever(net, service):
    def empty(handler):
        link = f"{handler.path}&turn={len(service.requests)}"
        send(handler, 200, {"value": [], "@iot.nextLink": link})

    service.fail("asc", empty, times=3)
    net.pull()
    assert net.holds("flow", "Mill", hourly(12))
    service.fail("asc", empty)
    assert "a loop" in warned(net.pull())


def test_a_period_with_too_many_readings_is_split(net, service, monkeypatch):
    monkeypatch.setattr(windows, "MAX_ROWS", 150)
    assert not warned(net.pull())
    assert net.holds("flow", "Mill", hourly(12))
    assert not service.asked("skip=200")
