import json
import shutil

import pandas as pd
import pyarrow as pa
import pytest

import mpd
from mpd.dataset.journal import Journal
from mpd.dataset.schema import split_of
from mpd.dataset.store import Store
from mpd.io.atomic import atomic_file
from tests.running import mpd_apart
from tests.synthetic import picture_folder, scored_dataset

COLUMNS = pa.schema({"key": pa.string(), "value": pa.int64()})


@pytest.fixture
def dataset(tmp_path):
    return scored_dataset(tmp_path / "dataset", 2)


def edit_pairs(dataset, **cells):
    pairs = pd.read_parquet(dataset / "pairs.parquet")
    for column, value in cells.items():
        pairs.loc[0, column] = value
    pairs.to_parquet(dataset / "pairs.parquet")


def test_a_moved_dataset_opens_and_pandas_alone_reads_it(tmp_path, dataset):
    moved = shutil.move(dataset, tmp_path / "elsewhere")
    table = mpd.Dataset.open(moved).table()
    plain = pd.read_parquet(moved / "pairs.parquet").merge(pd.read_parquet(moved / "mos.parquet"))
    pd.testing.assert_frame_equal(table, plain, check_dtype=False)
    assert not mpd.status(mpd.Dataset.open(moved), verify=True).failures


def test_a_journal_keeps_the_latest_row_of_each_key_in_key_order(tmp_path):
    journal = Journal(tmp_path / "t.parquet", COLUMNS, ["key"])
    journal.append([{"key": "b", "value": 1}, {"key": "a", "value": 2}])
    resumed = Journal(tmp_path / "t.parquet", COLUMNS, ["key"])
    resumed.append([{"key": "b", "value": 3}])
    expected = [{"key": "a", "value": 2}, {"key": "b", "value": 3}]
    assert resumed.read().to_dict("records") == expected
    resumed.merge()
    assert [path.name for path in tmp_path.iterdir()] == ["t.parquet"]
    assert pd.read_parquet(tmp_path / "t.parquet").to_dict("records") == expected


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "file") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"file": "old"}


def test_about_a_fifth_of_references_are_val():
    assert sum(split_of(f"{index:016x}") == "val" for index in range(5000)) == pytest.approx(
        1000, abs=85
    )  # 3σ


def test_a_second_writer_is_refused_and_a_reader_is_not(tmp_path, dataset):
    with Store.writing(dataset):
        second = mpd_apart("generate", picture_folder(tmp_path / "photos"), "-o", dataset)
        assert second.returncode == 2 and "being written by another command" in second.stderr
        assert mpd_apart("status", dataset).returncode == 0


def test_a_reservation_holds_the_lock_between_stages(dataset):
    with Store.reserving(dataset):
        with Store.writing(dataset):
            pass
        assert "being written" in mpd_apart("score", dataset).stderr
    assert "no answers" in mpd_apart("score", dataset).stderr


@pytest.mark.parametrize("name", ["thesis.tex", "dataset.json", "my.lock"])
def test_a_folder_that_is_no_dataset_is_refused_untouched(tmp_path, name):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / name).write_text("{}")
    with pytest.raises(mpd.MPDError, match="not a dataset"):
        mpd.generate(picture_folder(tmp_path / "photos"), tmp_path / "mine")
    assert {path.name: path.read_text() for path in (tmp_path / "mine").iterdir()} == {name: "{}"}


def test_a_newer_format_is_refused_with_the_version_that_it_needs(dataset):
    (dataset / "dataset.json").write_text(json.dumps({"format_version": 2, "written_by": "3.1.0"}))
    with pytest.raises(mpd.MPDError, match=r"format version 2.*Upgrade to mpd-iqa 3\.1\.0"):
        mpd.Dataset.open(dataset)


@pytest.mark.parametrize("column", ["distorted_path", "reference_path", "reference_id"])
@pytest.mark.parametrize("path", ["../secret.png", "/tmp/secret.png", r"images\..\..\x.png", "C:/x.png"])
def test_a_table_that_points_outside_is_refused(tmp_path, dataset, column, path):
    edit_pairs(dataset, **{column: path})
    for use in (mpd.Dataset.open, mpd.status, mpd.benchmark, lambda d: mpd.export(d, tmp_path / "out")):
        with pytest.raises(mpd.MPDError, match="points outside"):
            use(dataset)


def test_a_link_that_leads_outside_is_refused(tmp_path, dataset):
    inside = dataset / mpd.Dataset.open(dataset).table()["distorted_path"][0]
    inside.symlink_to(inside.rename(tmp_path / "outside.png"))
    with pytest.raises(mpd.MPDError, match="points outside"):
        mpd.export(dataset, tmp_path / "out")


def test_a_damaged_table_is_named(dataset):
    (dataset / "mos.parquet").write_bytes((dataset / "mos.parquet").read_bytes()[:-20])
    with pytest.raises(mpd.MPDError, match=r"mos\.parquet is damaged"):
        mpd.Dataset.open(dataset).table()
    assert [failure.item for failure in mpd.status(dataset, verify=True).failures] == ["mos.parquet"]
