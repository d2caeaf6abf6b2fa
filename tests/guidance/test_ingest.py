import pytest

from fdcore.errors import InputError
from fdcore.guidance import dataset, store
from fdcore.guidance.dataset import freshness, load_guidance
from fdcore.readings.archive import damaged_files
from tests.flows.towns import contents
from tests.guidance.sites import Site, at, run_text


@pytest.fixture
def site(tmp_path):
    """A service that began at 06:00, with yesterday's run and today's."""
    site = Site(tmp_path)
    site.drop("yesterday.csv", run_text(-24))
    site.drop("today.csv", run_text(0))
    assert site.pull(6.2)["new"] == 2
    return site


def test_pulling_the_same_again_stores_nothing(site):
    before = contents(site.store)
    site.pull(7.2)
    assert contents(site.store) == before
    site.drop("copy.csv", run_text(0))
    assert site.pull(8.2)["changed"] == 0
    assert all(path.read_bytes() == before[path] for path in site.store.rglob("*.nc"))


def test_history_and_a_punctual_run_go_by_the_delay(site):
    site.pull(28.2)
    site.drop("tomorrow.csv", run_text(24))
    site.drop("backfill.csv", run_text(-12))
    site.pull(40)  # the service was down, so nothing shows the run to have been late
    assert site.usable() == {-24: -19, -12: -7, 0: 5, 24: 29}


def test_a_late_run_counts_from_its_arrival_and_a_new_delay_applies(site):
    site.pull(32.2)
    site.drop("tomorrow.csv", run_text(24))
    site.pull(33.2)
    assert site.usable()[24] == 33 and 24 not in site.usable(32)
    site.configure(delay="2h")
    assert site.usable() == {-24: -22, 0: 2, 24: 33}
    site.configure(delay="12h")
    assert site.usable() == {-24: -12, 0: 12, 24: 36}


def test_a_replay_sees_a_late_part_or_correction_only_once_it_had_come(site):
    site.drop("tomorrow.csv", run_text(24, leads=[1, 12]))
    site.pull(29.2)
    site.pull(30.2)
    site.drop("rest.csv", run_text(24, 7, leads=[12, 24]))
    assert site.pull(31.2)["changed"] == 1

    def seen(hour):
        run = site.load(hour).runs["o3"].sel(run=at(24), station="Norte")
        return run.fillna(0).values.tolist(), site.usable(hour)[24]

    assert seen(30) == ([1, 1, 0], 29)
    assert seen(31) == ([1, 7, 7], 31)
    site.drop("hindsight.csv", run_text(24, 9))
    site.pull(900)
    assert seen(1000) == ([1, 7, 7], 31) and site.stored()["Norte", 24, 1, "o3"] == 9


def test_a_run_may_come_by_variable_and_outlives_its_files(site):
    site.configure(more='variables = ["o3", "pblh"]')
    site.drop("pblh.csv", run_text(0, 500, [3], "pblh"))
    site.drop("other.csv", run_text(0, 2, [3], "other"))
    site.pull(7)
    for path in (site.folder / "drop").iterdir():
        path.unlink()
    site.pull(8)
    found = {key[2:]: value for key, value in site.stored().items() if key[1] == 0}
    assert found == {(1, "o3"): 1, (12, "o3"): 1, (24, "o3"): 1, (3, "pblh"): 500}


def test_a_new_run_leaves_full_files_alone(site, monkeypatch):
    monkeypatch.setattr(store, "_FILE_VALUES", 8)
    (first,) = site.store.rglob("*.nc")
    before = first.read_bytes()
    site.drop("tomorrow.csv", run_text(24))
    site.pull(29)
    assert first.read_bytes() == before and len(site.usable()) == 3


def test_its_own_forecast_is_in_the_networks_units_even_after_the_model_changes_its_own(site):
    site.configure(more='forecasts = { o3 = "ozone" }')
    site.drop("a.csv", run_text(24, 0.05, name="ozone (ppm)"))
    site.drop("b.csv", run_text(48, 50, name="ozone (ppb)"))
    site.pull(60)
    ozone = site.load().runs["ozone"].sel(station="Norte")[2:, 0]
    assert ozone.values == pytest.approx([98.1, 98.1], abs=0.1)  # 1.962 µg/m³ to the ppb at 25 °C


def test_a_damaged_file_is_named_set_aside_and_read_again(site):
    (path,) = site.store.rglob("*.nc")
    path.write_bytes(spoilt := path.read_bytes()[:-400] + b"x" * 400)
    (model,) = load_guidance(site.network, site.workdir, at(0), at(9), notes := [])
    assert not model.runs.sizes["run"] and [note.code for note in notes] == ["archive_damaged"]
    site.pull(9)
    assert "archive_month_set_aside" in site.codes and site.usable() == {-24: -19, 0: 5}
    assert [kept.read_bytes() for kept in damaged_files(site.workdir)] == [spoilt]


def test_a_newer_format_is_refused_untouched(site):
    index = site.store / "archive.json"
    index.write_text(index.read_text().replace('"format_version": 1', '"format_version": 9'))
    before = contents(site.store)
    with pytest.raises(InputError, match="upgrade fdcast"):
        site.pull()
    assert site.pull(unattended=True)["status"] == "failed" and contents(site.store) == before


def test_a_load_takes_only_what_can_matter_and_fits_in_memory(site, monkeypatch):
    for day in range(1, 30):
        site.drop(f"{day}.csv", run_text(24 * day, leads=[1, 12, 300]))
    site.pull()
    runs = site.load(24 * 20 + 5, since=24 * 18).runs
    assert at(24 * 14) <= runs["run"][0] <= at(24 * 17) and runs["run"][-1] == at(24 * 20)
    assert runs.sizes["lead"] == 3  # not the 300th hour
    monkeypatch.setattr(dataset, "_MAX_VALUES", 10)
    (model,) = load_guidance(site.network, site.workdir, at(0), at(1000), notes := [])
    assert 2 <= model.runs.sizes["run"] <= 10 and model.runs["run"][-1] == at(24 * 29)
    assert [note.code for note in notes] == ["guidance_shortened"]


def test_the_next_run_is_late_a_quarter_of_a_cycle_after_it_was_due(site):
    early, late = (freshness(site.network.guidance[0], site.workdir, at(h)) for h in (34, 36))
    assert early == {"newest_run": at(0), "next_due": at(29), "late": False} and late["late"]
