"""CPU seconds and size of each product of a run, in a made-up city of many stations.

python -m benchmarks.products [STATIONS]
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from fdcore.outlook.derived import derive
from fdcore.products.publish import PRODUCTS
from fdcore.spatial.grid import forecast_grid
from tests.products.runs import network, run_of
from tests.synthetic import city

from .measuring import timed
from .tables import print_head, print_row


def main(stations: int = 1000) -> None:
    settings = network(horizon="24h", variables={"pm25": {}}, grid={})
    run = run_of(city(days=10, stations=stations), settings)
    field = run.forecasters["pm25"].field
    print_head("", "CPU s", "MB")
    for name, work in {
        "the grid itself": lambda: forecast_grid(field, run.forecasts["pm25"], settings.grid),
        "the index, at stations and on the grid": lambda: derive(run),
    }.items():
        print_row(name, f"{timed(work)[0]:.2f}", "")
    with tempfile.TemporaryDirectory() as folder:
        for name, product in PRODUCTS.items():
            path = Path(folder, name)
            seconds, _ = timed(partial(product.write, run, path))
            size = sum(file.stat().st_size for file in [*path.glob("*")] or [path])
            print_row(f"`{name}`", f"{seconds:.2f}", f"{size / 1e6:.1f}")
    print(dict(run.grids["pm25"].sizes), run.warnings)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
