import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from skimage.metrics import peak_signal_noise_ratio

from mpd.benchmarks import benchmark as stage
from mpd.benchmarks.layout import headline, notes
from mpd.benchmarks.leaderboard import read_leaderboard
from mpd.commands.benchmark import show_leaderboard
from mpd.dataset.images import Images
from mpd.dataset.store import Store
from mpd.errors import MPDError
from mpd.io.images.reader import read_image

pytestmark = pytest.mark.usefixtures("without_fitting")
benchmark = partial(stage.benchmark, workers=1)
PLUGINS = "tests.benchmarks.plugins:"


def top(result):
    return headline(result.table).set_index("metric").rename(lambda name: name.removeprefix(PLUGINS))


def edit_pairs(dataset, change):
    with Store.writing(dataset) as store:
        store.pair_journal.replace(change(store.table()))


def test_every_subset_and_dimension_agrees_with_scipy(dataset):
    table = benchmark(dataset, metrics="psnr").table.set_index(["target", "subset"])
    pairs = Store(dataset).table()
    paths = zip(pairs["reference_path"], pairs["distorted_path"], strict=True)
    pairs["psnr"] = [peak_signal_noise_ratio(*(read_image(dataset / path) for path in two)) for two in paths]
    expected = {("mos", "severe"): pairs, ("mos", "mild"): pairs[pairs["mild"]]}
    for prefix, column in (("", "content_type"), ("level_", "level"), ("family_", "family")):
        expected |= {("mos", f"{prefix}{value}"): rows for value, rows in pairs.groupby(column)}
    expected |= {(dimension, "severe"): pairs for dimension in ("yon", "mcq", "vqa", "cap", "others")}
    assert set(table.index) == set(expected)
    for (target, subset), rows in expected.items():
        x, y = rows["psnr"], rows[target]
        figures = [len(rows), stats.spearmanr(x, y)[0], stats.pearsonr(x, y)[0]]
        assert table.loc[(target, subset), ["n", "srcc", "plcc"]].tolist() == pytest.approx(figures, abs=1e-3)


def test_metrics_are_oriented_by_what_they_declare(dataset):
    srcc = top(benchmark(dataset, metrics=[PLUGINS + "mae", PLUGINS + "mae_undeclared"]))["srcc"]
    assert srcc["mae"] == pytest.approx(-srcc["mae_undeclared"])
    assert srcc["mae"] > 0
    board = read_leaderboard(dataset)
    assert board.higher_is_better == {PLUGINS + "mae": False, PLUGINS + "mae_undeclared": True}
    assert board.scores.shape == (60, 2)
    assert (board.scores > 0).all(axis=None)


def test_each_image_is_decoded_once_and_only_new_metrics_run(dataset, monkeypatch):
    reads, read = [], Images.read
    monkeypatch.setattr(Images, "read", lambda self, image: reads.append(image) or read(self, image))
    first = benchmark(dataset, metrics="psnr,ssim")
    assert (first.done, first.reused, len(reads)) == (120, 0, 66)
    second = benchmark(dataset, metrics="psnr,ssim")
    assert (second.done, second.reused, len(reads)) == (0, 120, 66)
    pd.testing.assert_frame_equal(first.table, second.table)
    third = benchmark(dataset, metrics=f"ssim,{PLUGINS}mae")
    assert (third.done, third.reused) == (60, 60)


def test_a_second_run_and_the_list_of_metrics_import_no_torch(dataset):
    edit_pairs(dataset, lambda pairs: pairs.head(3))
    assert not benchmark(dataset).failures
    script = (
        "import sys; from mpd.benchmarks import benchmark as stage, metrics;"
        "metrics.catalogue.describe_metrics();"
        "print(stage.benchmark(sys.argv[1], workers=1).reused, 'torch' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, dataset], cwd=Path(__file__).parents[2])
    assert output.split() == [b"45", b"False"]  # 15 metrics on 3 pairs


def test_editing_a_plugin_makes_its_scores_stale(dataset, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for sign in ("", "-"):
        (tmp_path / "edited_metric.py").write_text(f"def f(image):\n    return {sign}image.std()\n")
        found.append(top(benchmark(dataset, metrics="edited_metric:f"))["srcc"].item())
        del sys.modules["edited_metric"]
    assert found[0] == pytest.approx(-found[1])


def test_a_failure_spares_other_images_and_metrics_and_is_tried_again(dataset, monkeypatch):
    names = ["psnr", PLUGINS + "FailsOnBright"]
    bright = sum(read_image(dataset / path).mean() > 180 for path in Store(dataset).pairs()["distorted_path"])
    monkeypatch.setenv("BROKEN", "1")
    first = benchmark(dataset, metrics=names)
    assert top(first).loc["FailsOnBright", ["n", "failed"]].tolist() == [60 - bright, bright]
    assert top(first).loc["psnr", "available"] == 60
    assert [failure.cause for failure in first.failures] == ["ValueError: too bright"]
    monkeypatch.delenv("BROKEN")
    second = benchmark(dataset, metrics=names)
    assert (second.done, second.failures) == (bright, [])


def test_misbehaving_metrics_harm_no_other(dataset, tmp_path, monkeypatch):
    monkeypatch.setenv("LOADS", str(tmp_path / "loads"))
    alone = top(benchmark(shutil.copytree(dataset, tmp_path / "copy"), metrics="psnr"))
    names = [PLUGINS + name for name in ("vandal", "WillNotLoad", "Miscounts")]
    result = benchmark(dataset, metrics=[*names, "psnr"], device="cpu")
    assert top(result).loc["psnr", "srcc"] == alone.loc["psnr", "srcc"]
    assert top(result).loc["vandal", "reason"] == "the scores are constant"
    assert [f.cause for f in result.failures] == ["OSError: no weights", "it gave 0 scores for 1 images"]
    assert (tmp_path / "loads").read_text() == "cpu"


def test_a_metric_that_kills_its_worker_fails_alone(dataset):
    edit_pairs(dataset, lambda pairs: pairs.head(3))
    result = benchmark(dataset, metrics=["psnr", PLUGINS + "fatal"], workers=2)
    assert top(result)["n"].to_dict() == {"psnr": 3, "fatal": 0}
    assert "died" in result.failures[0].cause


def test_an_interrupted_run_resumes(dataset, monkeypatch):
    monkeypatch.setenv("BROKEN", "1")
    with pytest.raises(KeyboardInterrupt):
        benchmark(dataset, metrics=PLUGINS + "Interrupted")
    monkeypatch.delenv("BROKEN")
    result = benchmark(dataset, metrics=PLUGINS + "Interrupted")
    assert (result.reused, result.done) == (20, 40)


def test_a_deleted_image_is_named_once(dataset):
    lost = Store(dataset).pairs()["distorted_path"][0]
    (dataset / lost).unlink()
    result = benchmark(dataset, metrics="psnr,ssim")
    assert top(result)["n"].tolist() == [59, 59]
    assert [lost in failure.cause for failure in result.failures] == [True]


def test_too_small_is_a_reason_and_no_failure(dataset):
    result = benchmark(dataset, metrics="ms_ssim")
    assert "too small" in top(result).loc["ms_ssim", "reason"]
    assert (result.failures, benchmark(dataset, metrics="ms_ssim").done) == ([], 0)


def test_a_sequential_metric_runs_in_order_and_is_cached_as_a_whole(dataset):
    name = PLUGINS + "Counter"
    benchmark(dataset, metrics=[name, "psnr"], workers=2)
    assert read_leaderboard(dataset).scores[name].tolist() == list(range(60))
    assert benchmark(dataset, metrics=name).done == 0
    edit_pairs(dataset, lambda pairs: pairs.tail(59))
    assert not read_leaderboard(dataset).current
    assert benchmark(dataset, metrics=name).done == 59
    assert read_leaderboard(dataset).scores[name].tolist() == list(range(59))
    assert read_leaderboard(dataset).current


def test_a_trained_metric_is_judged_on_unseen_references_and_flagged(dataset, monkeypatch):
    monkeypatch.setenv("SEEN", " ".join(Store(dataset).pairs()["reference_id"].unique()[:2]))
    with Store.writing(dataset) as store:
        store.update(panel="mine", panels={"mine": {"subjects": [{"model": "timm/resnet18.a1_in1k"}]}})
    rows = top(benchmark(dataset, metrics=["psnr", PLUGINS + "Trained"]))
    assert rows["available"].to_dict() == {"psnr": 60, "Trained": 40}
    assert (list(rows["n"]), list(rows["references"])) == ([40, 40], [4, 4])
    assert "Ranked on the 40 of 60 pairs" in (dataset / "leaderboard.md").read_text()
    assert rows.loc["Trained", "flag"].startswith(
        "shares timm/resnet18.a1_in1k with a panel subject; trained on 2"
    )
    assert pd.isna(rows.loc["psnr", "flag"])


def test_a_metric_trained_on_most_references_is_set_apart(dataset, monkeypatch, capsys):
    monkeypatch.setenv("SEEN", " ".join(Store(dataset).pairs()["reference_id"].unique()[:4]))
    result = benchmark(dataset, metrics=[PLUGINS + "Trained", "psnr"])
    rows = top(result)
    assert (list(rows.index), list(rows["n"])) == (["psnr", "Trained"], [60, 20])
    markdown = (dataset / "leaderboard.md").read_text()
    assert f"({rows['srcc']['Trained']:.4f})" in markdown and "use --split val" in markdown
    show_leaderboard(result.table)
    assert f"{rows['srcc']['Trained']:.3f}  ?" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("reliability", "target", "ceiling", "advice"),
    [
        (0.81, "mos", "0.90", False),
        (0.64, "mos", "0.80", True),
        (-0.2, "mos", "0.00", True),
        (0.64, "mos_raw", None, False),
        (None, "mos", None, False),
    ],
)
def test_the_ceiling_is_the_root_of_the_reliability(dataset, capsys, reliability, target, ceiling, advice):
    with Store.writing(dataset) as store:
        store.update(scoring={"reliability": reliability})
    show_leaderboard(benchmark(dataset, metrics="psnr", target=target).table)
    files = [(dataset / f"leaderboard.{kind}").read_text() for kind in ("md", "tex")]
    for text in (" ".join(capsys.readouterr().out.split()), *files):
        assert re.findall(r"SRCC to about ([\d.]+),", text) == ([ceiling] if ceiling else [])
        assert ("panel small, or add questions or subjects" in text) == advice


def test_a_leaderboard_from_before_shared_pairs_opens_as_outdated(dataset):
    table = benchmark(dataset, metrics="psnr").table
    table.drop(columns=["ranked", "available", "srcc_ceiling"]).to_parquet(dataset / "leaderboard.parquet")
    board = read_leaderboard(dataset)
    assert not board.current and notes(board.table) == notes(table)


def test_a_cached_score_outside_the_range_is_missing(dataset, monkeypatch):
    name = PLUGINS + "Brightness"
    benchmark(dataset, metrics=name)
    bright = int((read_leaderboard(dataset).scores[name] > 180).sum())
    monkeypatch.setattr("tests.benchmarks.plugins.Brightness.valid_range", (0, 180), raising=False)
    result = benchmark(dataset, metrics=name)
    assert (result.done, top(result)["missing"].item()) == (0, bright)
    assert "outside its range" in top(result)["reason"].item()


def test_the_split_and_a_mild_threshold(dataset):
    edit_pairs(dataset, lambda pairs: pairs.assign(split=np.where(pairs.index < 20, "val", "train")))
    table = benchmark(dataset, metrics="psnr", split="val", mild_threshold=3.9).table
    # Mean MOS is 4.15 for noise at level 1, and 4.5, 4.25 and 4.0 for brightening at levels 1 to 3.
    assert table["n"].head(2).tolist() == [20, 2 * 4]


def test_human_scores_without_references(dataset):
    edit_pairs(dataset, lambda pairs: pairs.assign(human_mos=pairs["mos"], reference_path=None))
    (dataset / "mos.parquet").unlink()
    result = benchmark(dataset, metrics="blur_effect,psnr")
    assert set(result.table["target"]) == {"human_mos"}
    assert top(result)["n"].to_dict() == {"blur_effect": 60, "psnr": 0}
    assert "there is no reference" in top(result).loc["psnr", "reason"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "human_mos"}, "has no human_mos"),
        ({"split": "test"}, "Unknown split"),
        ({"metrics": "none"}, "no metric to judge"),
        ({"lower_is_better": "psnr"}, "--scores"),
        ({"device": "gpu"}, "Unknown device"),
    ],
)
def test_wrong_options_are_refused_before_any_work(dataset, options, message):
    with pytest.raises(MPDError, match=message):
        benchmark(dataset, **options)
    assert read_leaderboard(dataset) is None


def test_the_leaderboard_is_written_in_four_formats(dataset, tmp_path):
    pairs = Store(dataset).table()
    pairs[["pair_id"]].assign(**{"=a_b|50%": -pairs["mos"]}).to_csv(tmp_path / "scores.csv", index=False)
    table = benchmark(dataset, metrics="psnr", scores=tmp_path / "scores.csv").table
    for stored in pd.read_parquet(dataset / "leaderboard.parquet"), pd.read_csv(dataset / "leaderboard.csv"):
        assert stored["srcc"].tolist() == pytest.approx(table["srcc"].tolist())
    assert "'=a_b|50%" in (dataset / "leaderboard.csv").read_text()
    figures = [f"{value:.4f}" for value in table.loc[0, ["srcc", "krcc", "plcc"]]]
    markdown, latex = ((dataset / f"leaderboard.{kind}").read_text() for kind in ("md", "tex"))
    assert "| FR | psnr | **{}** | {} | {} |".format(*figures) in markdown
    assert r"| table | =a_b\|50% | -1.0000 |" in markdown
    assert r"FR & psnr & \textbf{{{}}} & {} & {} &".format(*figures) in latex
    assert r"table & =a\_b\textbar{}50\% & $-$1.0000 &" in latex
