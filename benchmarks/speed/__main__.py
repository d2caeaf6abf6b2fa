"""Each kernel beside its peer, on one core and the same input.

python -m benchmarks.speed [arima] [spatial] [depths]
"""

import argparse
import sys

from threadpoolctl import threadpool_limits

from benchmarks.tables import print_head, print_row
from fdcore.errors import unknown

from . import arima, depths, spatial

PARTS = {"arima": arima.CASES, "spatial": spatial.CASES, "depths": depths.CASES}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parts = parser.parse_args().parts
    for part in set(parts) - PARTS.keys():
        parser.error(unknown("part", part, PARTS))
    print_head("work", "ours, s", "peer, s", "times faster", "target", "as good")
    missed = False
    with threadpool_limits(1):
        for case in (case for part in parts for case in PARTS[part]):
            name, ours, theirs, target, agrees = case()
            ratio, verdict = theirs / ours, "yes" if agrees else "NO"
            print_row(name, f"{ours:.3f}", f"{theirs:.3f}", f"{ratio:.1f}", target, verdict)
            missed |= ratio < target or not agrees
    return int(missed)


sys.exit(main())
