import inspect
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from fdcore import stored
from fdcore.models import import_models
from fdcore.stored import Stored, UnreadableState


@dataclass(frozen=True)
class Box(Stored):
    contents: object


def test_plain_values_come_back_as_they_were(tmp_path):
    box = Box({"a": [1, (2.5, None)], "é": Box(pd.Timedelta("90min")), "inf": -np.inf})
    box.save(tmp_path / "box.npz")
    assert Box.load(tmp_path / "box.npz") == box


def test_what_would_need_a_pickle_is_refused_and_the_old_file_kept(tmp_path):
    Box(1).save(tmp_path / "box.npz")
    with pytest.raises(TypeError, match="cannot be stored"):
        Box(print).save(tmp_path / "box.npz")
    assert Box.load(tmp_path / "box.npz") == Box(1)


@pytest.mark.parametrize("share", [0, 0.3, 0.99])
def test_a_file_cut_short_is_unreadable_state(tmp_path, share):
    path = tmp_path / "box.npz"
    Box(np.arange(1000)).save(path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(UnreadableState, match=r"box\.npz"):
        Box.load(path)


def test_a_later_format_version_is_unreadable_state(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "FORMAT_VERSION", stored.FORMAT_VERSION + 1)
    Box(1).save(tmp_path / "box.npz")
    monkeypatch.undo()
    with pytest.raises(UnreadableState, match="format version"):
        Box.load(tmp_path / "box.npz")


def test_a_name_in_a_file_is_never_imported(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Box: pass")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(stored._KEYS, Box, "planted.Box")
    Box(1).save(tmp_path / "box.npz")
    with pytest.raises(UnreadableState, match=r"planted\.Box"):
        Box.load(tmp_path / "box.npz")
    assert "planted" not in sys.modules


def test_every_class_of_ours_has_a_key_of_its_own_that_is_not_its_place():
    import_models()
    ours = {cls: key for cls, key in stored._KEYS.items() if cls.__module__.startswith("fdcore.")}
    keys = [key for cls, key in ours.items() if not inspect.isabstract(cls)]
    assert len(set(keys)) == len(keys) > 20
    assert [key for key in keys if "." in key] == []
