import gzip
import json
import time
from contextlib import closing
from email.utils import formatdate

import pandas as pd
import pytest

from fdcore.errors import InputError
from fdcore.settings.web import WebSource
from fdcore.sources.batch import SourceDown
from fdcore.sources.web import client
from fdcore.sources.web.client import Client, OutOfTime, ReplyTooLarge, RequestFailed
from tests.sources.web.services import Service, flood, hang, hang_up, trickle


@pytest.fixture
def service(serve):
    return serve(Service())


@pytest.fixture
def waits(monkeypatch):
    """What the client would sleep; its clocks move on by as much."""

    class Clock:
        def __init__(self):
            self.slept = []

        def sleep(self, seconds):
            self.slept += [seconds] if seconds else []

        def time(self):
            return time.time() + sum(self.slept)

        def monotonic(self):
            return time.monotonic() + sum(self.slept)

    monkeypatch.setattr(client, "time", clock := Clock())
    return clock.slept


def connect(service, timeout=20.0, **options):
    source = WebSource(kind="test", url=service.url, key_env="OPENAQ_API_KEY")
    source = source.model_copy(update={"timeout": pd.Timedelta(seconds=timeout)})
    return closing(Client(source, **options))


def get(service, timeout=20.0, **options):
    with connect(service, timeout) as asking:
        return asking.get("a", json.loads, **options)


@pytest.mark.parametrize(
    "fault",
    [
        (500, b"oops"),
        (503, b""),
        (200, b"<html>Maintenance</html>"),
        (200, b'{"path', {"Content-Length": 100}),
        (200, gzip.compress(b"{}")[:-9], {"Content-Encoding": "gzip"}),
        (200, b"[" * 100_000),
        hang_up,
    ],
    ids=["500", "503", "html", "cut short", "broken gzip", "bottomless", "hang-up"],
)
def test_a_passing_fault_is_tried_again_after_growing_pauses(service, fault, waits):
    service.fail("", fault, times=3)
    assert get(service) == {"path": "/a"}
    assert len(service.requests) == 4
    service.fail("", fault)
    with pytest.raises(RequestFailed):
        get(service)
    assert len(service.requests) == 8


def test_the_pause_doubles_with_each_try(service, waits, monkeypatch):
    monkeypatch.setattr(client, "BACK_OFF", (5, 10, 20))
    service.fail("", (500, b""), times=3)
    get(service)
    assert waits == pytest.approx([5, 10, 20], abs=1)


@pytest.mark.parametrize(
    ("status", "error"),
    [
        (400, RequestFailed),
        (404, RequestFailed),
        (422, RequestFailed),
        (408, ReplyTooLarge),
        (413, ReplyTooLarge),
        (401, SourceDown),
        (403, SourceDown),
    ],
)
def test_a_refused_request_is_not_repeated(service, status, error):
    service.fail("", (status, "a bare string"))
    with pytest.raises(SourceDown, match=f"HTTP {status}.*a bare string") as raised:
        get(service)
    assert type(raised.value) is error
    assert len(service.requests) == 1


@pytest.mark.parametrize(
    "fault",
    [hang, trickle(b"HTTP/1.0 200 OK\r\n\r\n"), trickle(b"HTTP/1.0 200 OK\r\nX-Slow: ")],
    ids=["silence", "slow body", "slow headers"],
)
def test_a_reply_that_never_ends_costs_two_time_outs(service, fault):
    service.fail("", fault)
    with pytest.raises(RequestFailed, match=r"no whole reply in 0\.2 s"):
        get(service, timeout=0.2)
    assert len(service.requests) <= 2


@pytest.mark.parametrize(
    "fault", [flood, (200, gzip.compress(bytes(2**21)))], ids=["raw", "packed"]
)
def test_a_reply_is_not_read_past_the_cap(service, fault, monkeypatch):
    monkeypatch.setattr(client, "MAX_BYTES", 2**20)
    service.fail("", fault)
    with pytest.raises(ReplyTooLarge, match="over 1 MB"):
        get(service)


def test_a_packed_file_is_unpacked_even_if_packed_again_in_transit(service):
    service.fail("", (200, gzip.compress(gzip.compress(b"7")), {"Content-Encoding": "gzip"}))
    assert get(service) == 7


def test_a_redirect_is_followed_only_within_the_origin(service, serve):
    other = serve(Service())
    service.fail("/a", (302, b"", {"Location": "/b"}), times=1)
    assert get(service) == {"path": "/b"}
    assert service.headers[-1]["Authorization"] == "the-test-key"
    service.fail("/a", (302, b"", {"Location": other.url + "/a"}), times=1)
    with pytest.raises(RequestFailed, match="another origin"):
        get(service)
    assert not other.requests
    service.fail("/a", (302, b"", {"Location": "/a"}))
    with pytest.raises(RequestFailed, match="without end"):
        get(service)


@pytest.mark.parametrize("status", [200, 400, 401, 500])
def test_a_key_that_the_server_repeats_is_not_told(service, status, caplog):
    caplog.set_level("DEBUG")
    service.fail("", (status, b"x" * 150 + b" the-test-key"))
    with pytest.raises(SourceDown) as raised:
        get(service)
    assert "***" in str(raised.value)
    assert "the-test" not in str(raised.value) + caplog.text


def test_a_key_that_cannot_be_a_header_is_refused_unseen(service, monkeypatch):
    monkeypatch.setenv("OPENAQ_API_KEY", "first\nsecond")
    with pytest.raises(InputError, match="OPENAQ_API_KEY") as raised:
        get(service)
    assert "first" not in str(raised.value)


@pytest.mark.parametrize("header", ["Retry-After", "x-ratelimit-reset", "a date"])
def test_too_many_requests_wait_as_long_as_the_service_asks(service, header, waits):
    when = {"Retry-After": formatdate(time.time() + 30, usegmt=True)}
    service.fail("", (429, b"", when if header == "a date" else {header: 30}), times=1)
    assert get(service) == {"path": "/a"}
    assert waits == pytest.approx([30], abs=5)


@pytest.mark.parametrize(("pause", "requests"), [(3600, 1), (60, 2), (0, 4)])
def test_a_lasting_429_stops_the_whole_source(service, waits, pause, requests):
    service.fail("", (429, b"", {"Retry-After": pause}))
    with pytest.raises(SourceDown, match="429") as raised:
        get(service)
    assert not isinstance(raised.value, RequestFailed)
    assert len(service.requests) == requests


def test_a_spent_quota_is_waited_out_before_the_next_request(service, waits):
    service.fail("", (200, 1, {"x-ratelimit-remaining": 0, "x-ratelimit-reset": 40}), times=1)
    with connect(service) as asking:
        for _ in range(3):
            asking.get("a", json.loads)
    assert waits == pytest.approx([40], abs=5)


def test_no_minute_holds_more_requests_than_the_limit_even_across_pulls(service, waits):
    asked = []
    for _ in range(2):
        with connect(service, limits=[(3, 60), (100, 3600)], request_times=asked) as asking:
            for _ in range(5):
                asking.get("a", json.loads)
            asked = asking.request_times
    assert len(asked) == 10
    assert min(later - at for at, later in zip(asked, asked[3:], strict=False)) >= 59.85
    assert sum(waits) <= 3 * 60.1


def test_a_spent_hour_ends_the_pull_instead_of_holding_it(service, waits):
    spent = connect(service, limits=[(2, 3600)], request_times=[time.time() - 60] * 2)
    with spent as asking, pytest.raises(OutOfTime, match="rate limit"):
        asking.get("a", json.loads)
    assert not waits
    assert not service.requests


def test_no_request_starts_after_the_time_limit(service, waits):
    with connect(service, limits=[(1, 55)]) as asking, pytest.raises(OutOfTime, match="time_limit"):
        for _ in range(10):
            asking.get("a", json.loads)
    assert len(service.requests) == 6  # at 0 to 275 s, of five minutes
