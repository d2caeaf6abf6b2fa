"""An open alert on one line."""

from typing import Any

import pandas as pd

from fdcore.text.formats import local_text


def alert_line(alert: dict[str, Any], zone: str) -> str:
    """Of an entry of ``open_alerts``. Nothing in a note can start a line or steer a terminal."""
    line = (
        f"{alert['id']}  {'WORSE since it was acknowledged: ' * alert['worse']}{alert['message']}"
    )
    if said := alert["acknowledged"]:
        when = local_text(pd.Timestamp(said["time"]).tz_localize(None), zone, year=True)
        line += f" ({'MARKED FALSE' if said['false'] else 'Acknowledged'} on {when}"
        line += f": {said['note']})" if said["note"] else ")"
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
