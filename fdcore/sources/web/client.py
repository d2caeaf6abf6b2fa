"""Asking a web service politely, and for a bounded time."""

import gzip
import html
import io
import logging
import os
import re
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import TypeVar

import httpx

from fdcore.errors import InputError
from fdcore.notes import Note, cause_of
from fdcore.settings.web import WebSource
from fdcore.sources.batch import SourceDown

log = logging.getLogger(__name__)

Parsed = TypeVar("Parsed")

MOST_BYTES = 64 * 2**20  # of one reply, unpacked
BACK_OFF = (0.5, 1.0, 2.0)  # seconds before each new try
LONGEST_PAUSE = 65.0  # that a service may ask for; its quota is per minute
_MOST_REDIRECTS = 5
_GARBAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


class Failed(SourceDown):
    """One request failed. Others may succeed."""


class TooMuch(Failed):
    """The reply would be too large or take too long. A shorter period may succeed."""


class OutOfTime(SourceDown):
    """The pull has used its time, or its share of requests."""


class _Transient(Failed):
    """The same request may succeed."""


class _TimedOut(_Transient):
    pass


@dataclass(frozen=True)
class Reply:
    status: int
    headers: httpx.Headers
    body: bytes


class Client:
    """One request at a time, to the source's own origin only.

    ``limits`` are pairs of a number of requests and the seconds in which they are allowed, and
    ``asked`` the times of earlier pulls' requests, which count against them.
    """

    def __init__(
        self,
        source: WebSource,
        key_header: str = "Authorization",
        limits: Sequence[tuple[int, float]] = (),
        asked: Sequence[float] = (),
    ) -> None:
        self.timeout = source.timeout.total_seconds()
        self.lost = 0.0  # seconds spent on failures since the last success
        self._source, self._limits = source, limits
        self._deadline = time.monotonic() + source.time_limit.total_seconds()
        self._not_before = 0.0
        now, longest = time.time(), max((seconds for _, seconds in limits), default=0)
        self.asked = [at for at in asked if now - longest < at <= now + 1]
        self._key = os.environ.get(source.key_env or "", "").strip()
        if not (self._key.isascii() and self._key.isprintable()):
            raise InputError(f"{source.key_env} holds a character that no key has; set it again")
        try:
            self._base = httpx.URL(source.url + "/")
        except httpx.InvalidURL as error:
            raise InputError(f"`url` is not a web address: {error}") from None
        self._http = httpx.Client(
            headers={"User-Agent": "fdcast", "Accept-Encoding": "gzip"}
            | ({key_header: self._key} if self._key else {}),
            timeout=self.timeout,
            # An office's proxy cannot reach this machine's loopback.
            trust_env=self._base.host not in ("127.0.0.1", "::1", "localhost"),
        )

    def close(self) -> None:
        self._http.close()

    def get(
        self,
        link: str,
        parse: Callable[[bytes], Parsed],
        absent: Callable[[Reply], bool] | None = None,
        divisible: bool = False,
    ) -> Parsed | None:
        """The parsed reply to ``link``, or None if it is ``absent``.

        A reply that ``parse`` chokes on is asked for again, like a server's error. A request that
        is ``divisible`` is not repeated after a time-out, but raises ``TooMuch``.
        """
        url, began, pauses = self.resolve(link), self.lost, iter(BACK_OFF)
        while True:
            try:
                parsed = self._interpret(self._follow(url), parse, absent)
            except _Transient as failure:
                problem = cause_of(failure)
                if divisible and isinstance(failure, _TimedOut):
                    raise TooMuch(problem) from None
                pause = next(pauses, None)
                if pause is None or self.lost - began >= 2 * self.timeout:
                    raise Failed(problem) from None
                log.debug("%s: %s; trying again", url.path, problem)
                self.lost += pause
                self._not_before = max(self._not_before, time.monotonic() + pause)
            else:
                self.lost = 0.0
                return parsed

    def resolve(self, link: str, page: httpx.URL | None = None) -> httpx.URL:
        """``link`` as seen from ``page``, or from the service's root."""
        try:
            url = (page or self._base).join(link)
        except (httpx.InvalidURL, ValueError):
            raise Failed(Note("http_bad_link")) from None
        if _origin(url) != _origin(self._base):
            elsewhere = self._without_key(f"{url.scheme}://{url.netloc.decode()}")
            raise Failed(Note("http_other_origin", origin=elsewhere))
        return url

    def _interpret(
        self,
        reply: Reply,
        parse: Callable[[bytes], Parsed],
        absent: Callable[[Reply], bool] | None,
    ) -> Parsed | None:
        if absent is not None and absent(reply):
            return None
        if reply.status == 200:
            try:
                return parse(reply.body)
            except _GARBAGE as error:
                log.debug("The reply cannot be read: %s", self._without_key(repr(error)))
                raise _Transient(Note("http_unreadable", body=self._excerpt(reply))) from None
        problem = Note("http_status", status=reply.status, body=self._excerpt(reply))
        if reply.status in (401, 403):
            if not (name := self._source.key_env):
                raise SourceDown(Note("http_key_needed", problem=problem))
            raise SourceDown(
                Note(
                    "http_key_wrong" if self._key else "http_key_unset", problem=problem, name=name
                )
            )
        if reply.status in (408, 413):
            raise TooMuch(problem)
        raise (_Transient if reply.status >= 500 else Failed)(problem)

    def _follow(self, url: httpx.URL) -> Reply:
        for _ in range(_MOST_REDIRECTS):
            reply = self._when_allowed(url)
            if not (300 <= reply.status < 400 and "location" in reply.headers):
                return reply
            url = self.resolve(reply.headers["location"], url)
        raise Failed(Note("http_redirect_loop"))

    def _when_allowed(self, url: httpx.URL) -> Reply:
        """Too many requests concern the whole service, and going on could get the key banned."""
        paused = 0.0
        for least in (*BACK_OFF, LONGEST_PAUSE):
            self._wait_for_a_turn()
            reply = self._send(url)
            pause = _pause_asked(reply)
            if reply.status != 429:
                self._not_before = time.monotonic() + min(pause, LONGEST_PAUSE)
                self.lost += min(pause, LONGEST_PAUSE) if reply.status >= 500 else 0
                return reply
            paused += max(pause, least)
            if paused > LONGEST_PAUSE:
                break
            self._not_before = time.monotonic() + max(pause, least)
        raise SourceDown(Note("http_too_many_requests"))

    def _wait_for_a_turn(self) -> None:
        waits = [0.0, self._not_before - time.monotonic()]
        for most, seconds in self._limits:
            if len(self.asked) >= most:
                waits.append(self.asked[-most] + seconds - time.time())
        wait = max(waits)
        if wait > LONGEST_PAUSE:
            raise OutOfTime(Note("http_rate_limit"))
        if time.monotonic() + wait >= self._deadline:
            raise OutOfTime(Note("http_time_limit"))
        if wait > 5:
            log.info("%s: waiting %.0f s for the rate limit", self._source.label, wait)
        time.sleep(wait)
        if self._limits:
            self.asked.append(round(time.time(), 1))

    def _send(self, url: httpx.URL) -> Reply:
        """In a thread, as httpx's time-outs start anew with each byte and miss a slow trickle."""
        outcome: Future[Reply] = Future()
        started = time.monotonic()

        def work() -> None:
            try:
                outcome.set_result(self._receive(url, started + self.timeout))
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        try:
            return outcome.result(self.timeout)
        except (TimeoutError, httpx.TimeoutException):
            raise _TimedOut(Note("http_timeout", seconds=self.timeout)) from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError, EOFError, zlib.error) as error:
            raise _Transient(Note("http_no_reply", error=self._without_key(str(error)))) from None
        finally:
            self.lost += time.monotonic() - started

    def _receive(self, url: httpx.URL, deadline: float) -> Reply:
        received = bytearray()
        with self._http.stream("GET", url) as response:
            for chunk in response.iter_raw():
                received += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError
                if len(received) > MOST_BYTES:
                    break
        body = bytes(received)
        for _ in ("in transit", "as a file"):
            if body.startswith(b"\x1f\x8b") and len(body) <= MOST_BYTES:
                body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(MOST_BYTES + 1)
        if len(body) > MOST_BYTES:
            raise TooMuch(Note("http_too_large", megabytes=MOST_BYTES / 2**20))
        return Reply(response.status_code, response.headers, body)

    def _excerpt(self, reply: Reply) -> str:
        """The start of a reply, as one line of plain text."""
        text = self._without_key(reply.body[:20_000].decode(errors="replace"))
        text = html.unescape(re.sub(r"(?is)<style.*?</style>|<[^<>]*>", " ", text))
        words = "".join(c if c.isprintable() else " " for c in text).split()
        return self._without_key(" ".join(words))[:160] or "(empty)"

    def _without_key(self, text: str) -> str:
        # Of "Bearer TOKEN", a server may repeat the token alone.
        return text.replace(self._key.split()[-1], "***") if self._key else text


def is_not_found(reply: Reply) -> bool:
    return reply.status == 404


def _origin(url: httpx.URL) -> tuple[str, str, int | None]:
    return url.scheme, url.host, url.port


def _pause_asked(reply: Reply) -> float:
    """The seconds that the service wants before the next request."""
    spent = reply.status == 429 or reply.headers.get("x-ratelimit-remaining") == "0"
    text = reply.headers.get("retry-after") if reply.status in (429, 503) else None
    text = text or (reply.headers.get("x-ratelimit-reset") if spent else None) or "0"
    try:
        return max(0.0, float(text))
    except ValueError:
        try:
            return max(0.0, parsedate_to_datetime(text).timestamp() - time.time())
        except ValueError:
            return 0.0
