import csv
import io

import pandas as pd
import pytest

from fdcore.products.csv import write_csv


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        *((text, f"'{text}") for text in ("=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1")),
        *((text, text) for text in ("-7", "007", "a=b", 'a,"b"', "a\n=1", "Usaquén")),
        ("a\r=1+1", "a\n=1+1"),
    ],
)
def test_text_stays_in_one_cell_and_cannot_run_as_a_formula(text, cell):
    stream = io.StringIO(newline="")
    write_csv([pd.DataFrame({"station": [text], "value": [-0.1]})], ["station", "value"], stream)
    stream.seek(0)
    assert list(csv.reader(stream)) == [["station", "value"], [cell, "-0.1"]]
