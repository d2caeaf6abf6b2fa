"""Open-Meteo's call weights. Its limits are per address, so a user's networks share one ledger."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from fdcore.disk import replacing
from fdcore.notes import Note
from fdcore.sources.batch import SourceDown

MINUTE, HOUR, DAY, MONTH = 60, 3600, 86400, 31 * 86400
FREE = {MINUTE: 600, HOUR: 5000, DAY: 10_000, MONTH: 300_000}
PAID = {MONTH: 1_000_000}  # the smallest plan
# A backfill stops at these shares of the limits, which leaves room for new runs.
_BACKFILL_SHARES = {MINUTE: 0.8, HOUR: 0.5, DAY: 0.5, MONTH: 0.5}
_FORMAT_VERSION = 1


def weight(variables: int, days: float) -> float:
    """The calls that one place counts for."""
    return max(1, variables / 10, variables / 10 * days / 14)


@dataclass(frozen=True)
class Quota:
    account: str  # never the key
    limits: dict[int, int]  # calls, by the seconds in which they are allowed

    def spend(self, calls: float, backfill: bool) -> float:
        """Record the calls and give 0, or give the seconds until there is room for them."""
        with self._ledger() as ledger:
            now = time.time()
            free_at = ledger["blocked_until"]
            for seconds, limit in self.limits.items():
                room = limit * (_BACKFILL_SHARES[seconds] if backfill else 1) - calls
                for at, spent in sorted(ledger["calls"], reverse=True):
                    if (room := room - spent) < 0:
                        free_at = max(free_at, at + seconds)
                        break
            if free_at > now:
                return free_at - now
            # Calls of over an hour ago are kept by the hour, as if made at its end.
            merged: dict[float, float] = {}
            for at, spent in [*ledger["calls"], (now + 1, calls)]:
                if at > now - MONTH:
                    at = -(-at // HOUR) * HOUR if at < now - 2 * HOUR else min(at, now + 1)
                    merged[at] = merged.get(at, 0) + spent
            ledger["calls"] = list(merged.items())
            return 0.0

    def block(self, seconds: int) -> None:
        """The server counted more than we did. Its counters start again on the clock."""
        with self._ledger() as ledger:
            ledger["blocked_until"] = (time.time() // seconds + 1) * seconds

    @contextmanager
    def _ledger(self) -> Iterator[dict[str, Any]]:
        home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
        path = Path(home, "fdcast", f"open-meteo-{self.account}.json")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_suffix(".lock"), timeout=30):
                yield (ledger := _read(path))
                with replacing(path) as temporary:
                    temporary.write_text(json.dumps(ledger | {"format_version": _FORMAT_VERSION}))
        except OSError as error:
            raise SourceDown(Note("meteo_no_ledger", file=path).because(error)) from None


def _read(path: Path) -> dict[str, Any]:
    """A damaged ledger starts again: the server's own count still holds us back."""
    try:
        held = json.loads(path.read_bytes())
        calls = [(float(at), float(spent)) for at, spent in held["calls"]]
        return {"calls": calls, "blocked_until": float(held["blocked_until"])}
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        return {"calls": [], "blocked_until": 0.0}
