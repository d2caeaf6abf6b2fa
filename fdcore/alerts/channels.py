"""Sending alerts through Apprise: once when each is raised, and once when it clears.

The workdir's ledger records what each address has been sent. It knows an address only by a
short digest, since addresses hold secrets.
"""

import hashlib
import json
import logging
import os
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from fdcore.disk import replacing
from fdcore.notes import Note
from fdcore.settings import Network
from fdcore.settings.alerts import Alerts
from fdcore.text.formats import count_text
from fdcore.workdir import paths

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_RETRIED_FOR = 7 * 86_400  # seconds after it has cleared
_SPARE_BYTES = 8192  # in the ledger's file, so that a full disk can still be noted there


@dataclass(frozen=True)
class Notice:
    key: str  # the same for as long as the alert stands
    kind: str
    raised: str  # the message for each of the two stages
    cleared: str
    over: bool = False


@dataclass(frozen=True)
class Audience:
    """The recipients of one network's alerts. Without a ``workdir`` there is no ledger."""

    name: str
    settings: Alerts
    workdir: Path | None

    @classmethod
    def of(cls, network: Network, workdir: Path) -> "Audience":
        label = f"{network.name} (SIMULATED)" if network.simulated else network.name
        return cls(label, network.alerts, workdir)

    @property
    def urls(self) -> list[str]:
        return os.environ.get(self.settings.urls_from, "").split()

    def send(
        self, topic: str, notices: Sequence[Notice], undecided: Collection[str] = ()
    ) -> list[Note]:
        """Send what has changed, and what could not be sent before. Returns warnings.

        ``notices`` are all that stand on ``topic``, so any other has cleared, unless its key is
        ``undecided``. A topic may be narrowed after a colon, as in ``failure:refit``.
        """
        if not self.urls or topic.partition(":")[0] in self.settings.mute:
            return []
        path = None if self.workdir is None else paths.alert_ledger(self.workdir)
        with ExitStack() as stack:
            if self.workdir is not None:
                with suppress(OSError):  # a disk that refuses even a lock must not silence alerts
                    lock = paths.alert_lock(self.workdir)
                    lock.parent.mkdir(parents=True, exist_ok=True)
                    stack.enter_context(FileLock(lock))
            ledger = {} if path is None else _read(path)
            entries = ledger.setdefault(topic, {})
            _update(entries, notices, undecided)
            warnings = [*self._deliver(entries)]
            _prune(entries, {notice.key for notice in notices}, [*map(_digest, self.urls)])
            try:
                if path is not None:
                    _write(path, ledger)
            except OSError as error:
                warnings.append(Note("alert_ledger_not_written", path=path).because(error))
        return warnings

    def invalid_addresses(self) -> list[Note]:
        numbered = enumerate(self.urls, 1)
        return [self._invalid_address(number) for number, url in numbered if _channel(url) is None]

    def undelivered(self) -> list[str]:
        """The messages that some address has yet to receive."""
        ledger = {} if self.workdir is None else _read(paths.alert_ledger(self.workdir))
        entries = (entry for topic in ledger.values() for entry in topic.values())
        return [e["cleared" if e["over"] else "raised"] for e in entries if e.get("undelivered")]

    def _deliver(self, entries: dict[str, Any]) -> Iterator[Note]:
        for entry in entries.values():
            entry["undelivered"] = False
        for number, url in enumerate(self.urls, 1):
            address = _digest(url)
            if not (pending := _pending(entries, address)):
                continue
            channel = _channel(url)
            if channel is None or not self._send(channel, pending, address):
                for _, entry in _pending(entries, address):
                    entry["undelivered"] = True
                if channel is None:
                    yield self._invalid_address(number)
                else:
                    name, service = self.settings.urls_from, str(channel[0].service_name)
                    yield Note("alerts_undelivered", number=number, name=name, service=service)

    def _send(self, channel: Any, pending: list[tuple[str, Any]], address: str) -> bool:
        for stage, severity in (("raised", "warning"), ("cleared", "success")):
            due = [entry for what, entry in pending if what == stage]
            for batch in _batches(due, stage, channel[0].body_maxlen):
                kinds = ", ".join(dict.fromkeys(entry["kind"] for entry in batch))
                title = f"{self.name}: {count_text(len(batch), 'alert')} {stage} ({kinds})"
                body = "\n".join(entry[stage] for entry in batch)
                if not channel.notify(body, title, notify_type=severity, body_format="text"):
                    return False
                log.info("Sent: %s", title)
                for entry in batch:
                    entry["told"][address] = stage
        return True

    def _invalid_address(self, number: int) -> Note:
        return Note("alert_address_invalid", number=number, name=self.settings.urls_from)


def _update(entries: dict[str, Any], notices: Sequence[Notice], undecided: Collection[str]) -> None:
    standing = {notice.key: notice for notice in notices}
    for key, notice in standing.items():
        entry = entries.setdefault(key, {"over": None, "told": {}})
        entry.update(kind=notice.kind, raised=notice.raised, cleared=notice.cleared)
        if not notice.over:
            entry["over"] = None
            entry["told"] = {to: sent for to, sent in entry["told"].items() if sent == "raised"}
    for key, entry in entries.items():
        if standing[key].over if key in standing else key not in undecided:
            entry["over"] = entry["over"] or time.time()


def _pending(entries: dict[str, Any], address: str) -> list[tuple[str, Any]]:
    """What is due to ``address``. An alert that came and went undelivered is due twice."""
    pending = [("raised", entry) for entry in entries.values() if address not in entry["told"]]
    ended = (entry for entry in entries.values() if entry["over"])
    return pending + [("cleared", e) for e in ended if e["told"].get(address) != "cleared"]


def _prune(entries: dict[str, Any], standing: set[str], addresses: list[str]) -> None:
    for key, entry in list(entries.items()):
        delivered = all(entry["told"].get(address) == "cleared" for address in addresses)
        expired = entry["over"] and time.time() - entry["over"] > _RETRIED_FOR
        if key not in standing and (delivered or expired):
            del entries[key]


def _batches(entries: list[Any], stage: str, max_length: int) -> Iterator[list[Any]]:
    """As few messages as the channel's limit on their length allows."""
    batch: list[Any] = []
    length = 0
    for entry in entries:
        if batch and length + len(entry[stage]) > 0.8 * max_length:  # room for title and escapes
            yield batch
            batch, length = [], 0
        batch.append(entry)
        length += len(entry[stage]) + 1
    if batch:
        yield batch


def _channel(url: str) -> Any:
    import apprise  # slow, and most runs have nothing to say

    # Its complaints can quote the address.
    logging.getLogger("apprise").setLevel(logging.CRITICAL)
    channel = apprise.Apprise()
    plugin = apprise.Apprise.instantiate(url)
    return channel if plugin is not None and channel.add(plugin) else None


def _digest(url: str) -> str:
    return hashlib.sha256(url.encode(errors="replace")).hexdigest()[:8]


def _read(path: Path) -> dict[str, Any]:
    """A lost ledger only makes the standing alerts go out again."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = json.loads(path.read_bytes())
        if content["format_version"] == FORMAT_VERSION:
            return dict(content["topics"])
    return {}


def _write(path: Path, ledger: dict[str, Any]) -> None:
    topics = {topic: entries for topic, entries in ledger.items() if entries}
    if path.exists() and _read(path) == topics:
        return
    text = json.dumps({"format_version": FORMAT_VERSION, "topics": topics}, indent=1).encode()
    try:
        with replacing(path) as temporary:
            temporary.write_bytes(text + b" " * _SPARE_BYTES)
    except OSError:
        size = path.stat().st_size
        if len(text) > size:
            raise
        with path.open("r+b") as file:
            file.write(text.ljust(size))
