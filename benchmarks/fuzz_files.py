"""Feed the file reader damaged files. It must read each or refuse it, quickly and in words.

    python -m benchmarks.fuzz_files --seconds 120 --seed 1

Each crash or hang is saved to the folder that is printed, to become a test.
"""

import argparse
import faulthandler
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from types import FrameType
from typing import NoReturn

from fdcore.errors import InputError
from fdcore.sources.files.layout.parse import Request
from fdcore.sources.files.matching import as_rows
from fdcore.sources.files.read import read_bytes
from tests.sources.files.spellings import ZONES, random_case

from .networks import DATA

MAX_SECONDS = 5
_TEXT = [
    "../inputs/*.csv",
    "uk_aurn/CNPR*",
    "madrid/ene*",
    "solar/inmet/*A001*2022*",
    "solar/toa5/*",
    "waves/ndbc-46035/*",
    "responses/ndbc/latest_obs.txt",
    "formats/*.csv",
    "bogota/wide*/*",
    "poblenou/*.csv",
    "beijing/*Dongsi*",
]
_PIECES = [
    *(bytes([byte]) for byte in b'",;\t \n\r\0:-/.#()\xff\xe9'),
    *"² ٣ − é 日 24:00 1e999 -9999 99999999999999999999".encode().split(),
    *b"+14:00 PM Z UTC+99 (m) [ppb]".split(),
    *b"time date hour year month station lat lon unit flag value parameter H01 V01 Total".split(),
    *(b"", b"0001-01-01", b"9999-12-31 23:59", b"2021-10-31 02:30", b"31/02/2024", b"1,234"),
]


def samples() -> list[bytes]:
    heads = [
        b"".join(path.read_bytes().splitlines(keepends=True)[:14])
        for pattern in _TEXT
        for path in sorted(DATA.glob(pattern))
    ]
    classic = [path.read_bytes() for path in sorted(DATA.glob("formats/ndbc*.nc"))]
    return heads + classic + [random_case(seed).data for seed in range(25)]


def damaged(data: bytes, chance: random.Random) -> bytes:
    for _ in range(chance.choice([1, 1, 2, 3, 8])):
        at = int(len(data) * chance.random() ** 2)  # most often in the header
        kind = chance.randrange(7)
        if kind == 0:
            data = data[:at] + chance.choice(_PIECES) * chance.choice([1, 1, 1, 3000]) + data[at:]
        elif kind == 1:
            data = data[:at] + data[at + chance.choice([1, 3, 30, len(data)]) :]
        elif kind == 2:
            data = data[:at] + chance.randbytes(1) + data[at + 1 :]
        elif kind == 3:
            lines = data.split(b"\n")
            lines.insert(chance.randrange(len(lines)), chance.choice(lines))
            data = b"\n".join(lines)
        else:  # one field, or every one like it
            field = re.compile(rb"[^,;\t\r\n]+").search(data, at)
            if field:
                data = data.replace(field[0], chance.choice(_PIECES), 1 if kind < 6 else -1)
    return data


def _hang(number: int, frame: FrameType | None) -> NoReturn:
    raise KeyboardInterrupt  # the one exception that the reader lets through everywhere


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    chance, corpus = random.Random(arguments.seed), samples()
    folder = Path(tempfile.mkdtemp(prefix="fdcast-fuzz-"))
    outcomes: Counter[str] = Counter()
    faulthandler.enable()
    warnings.simplefilter("error", RuntimeWarning)
    signal.signal(signal.SIGVTALRM, _hang)
    end = time.process_time() + arguments.seconds
    while time.process_time() < end:
        data = damaged(chance.choice(corpus), chance)
        (folder / "last").write_bytes(data)  # in case the process dies
        request = Request(zone=chance.choice(ZONES), fresh=chance.random() < 0.5)
        signal.setitimer(signal.ITIMER_VIRTUAL, MAX_SECONDS)
        try:
            as_rows(read_bytes(data, "x.csv", request).series)
            outcome = "read"
        except InputError:
            outcome = "refused"
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, KeyboardInterrupt) and signal.getitimer(signal.ITIMER_VIRTUAL)[0]:
                raise
            ours = [f for f in traceback.extract_tb(error.__traceback__) if "fdcore" in f.filename]
            outcome = f"{type(error).__name__}-{Path(ours[-1].filename).stem}-{ours[-1].lineno}"
            if outcome not in outcomes:
                (folder / outcome).write_bytes(data)
                print(f"{outcome}: {str(error)[:150]}")
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        outcomes[outcome] += 1
    print(f"{outcomes.total():,} files: {dict(outcomes)}; findings are in {folder}")
    return int(bool(outcomes.keys() - {"read", "refused"}))


if __name__ == "__main__":
    sys.exit(main())
