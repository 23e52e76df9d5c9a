"""The report in headless Chromium."""

import pandas as pd
import pytest
from PIL import Image
from scipy import stats

import mpd
from mpd.dataset.published import paper_mos
from tests.reports.hostile import HTML, NAME
from tests.subjects import write_panel
from tests.synthetic import picture_folder

VIEW = "[data-view]:visible"


def visit(page, dataset):
    page.context.set_offline(True)
    page.goto((dataset / "report.html").as_uri())


def column(page, number, table=VIEW):
    return [
        text.strip() for text in page.locator(f"{table} tbody tr > :nth-child({number})").all_inner_texts()
    ]


def figures(texts):
    return [float(text.replace("−", "-")) for text in texts]


def assert_self_contained(page):
    """With everything unfolded, at a desktop's width and at a small phone's."""
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    for width in (1280, 340):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert [url for url in page.requested if not url.startswith("data:")] == [page.url]
    assert page.errors == []
    assert page.locator("marquee, img").count() == 0 and page.locator("script").count() == 1


def test_it_opens_offline_fits_a_phone_and_shows_html_as_text(page, built):
    visit(page, built)
    assert_self_contained(page)
    assert page.inner_text("h1") == NAME and HTML in column(page, 1)
    gallery = page.inner_text("#gallery")
    for text in (f"{NAME}.png", *(f"{kind} {HTML}" for kind in ("question", "option 1", "answer", "label"))):
        assert text in gallery
    assert f"{HTML} 0.80" in page.locator("#gallery svg text").all_text_contents()


def test_the_leaderboard_sorts_and_switches_subsets(page, built):
    visit(page, built)
    board = pd.read_parquet(built / "leaderboard.parquet")
    for target, subset in (("mos", "severe"), ("mos", "family_noise"), ("cap", "severe")):
        page.select_option("#view", f"{target}/{subset}")
        rows = board[(board["target"] == target) & (board["subset"] == subset)]
        assert column(page, 1) == list(rows["metric"])
        assert figures(column(page, 2)) == pytest.approx(list(rows["srcc"]), abs=5e-4)
        ends = [end for cell in column(page, 4) for end in figures(cell.split(" to "))]
        assert ends == pytest.approx(rows[["srcc_low", "srcc_high"]].to_numpy().ravel(), abs=5e-4)
    for descending in (True, False):
        page.locator(VIEW).get_by_role("button", name="KRCC").click()
        assert column(page, 1) == list(rows.sort_values("krcc", ascending=not descending)["metric"])
    page.locator(VIEW).get_by_role("button", name="Metric").click()
    assert column(page, 1) == [HTML, "psnr", "ssim"] and page.errors == []


def test_the_checks_and_the_gallery_show_what_the_dataset_holds(page, built):
    visit(page, built)
    pairs = mpd.Dataset.open(built).table()
    cells = pairs.groupby(["corruption", "level"])["mos"].mean()
    row = page.locator("#heat_map tr", has_text="lens_blur").inner_text().split()[1:]
    published = [paper_mos()["lens_blur", level] for level in range(1, 6)]
    assert figures(row) == pytest.approx([*cells["lens_blur"], *published], abs=0.0051)
    calibration = stats.spearmanr(cells, [paper_mos()[cell] for cell in cells.index]).statistic
    assert f"{calibration:.3f} over 15 cells".replace("-", "−") in page.inner_text("#heat_map")

    first = pd.read_parquet(built / "panels" / "first.parquet").set_index("pair_id")["mos"]
    between = stats.spearmanr(first[pairs["pair_id"]], pairs["mos"]).statistic
    assert f"SRCC {between:.3f}" in page.inner_text("#panels")
    scores = pd.read_parquet(built / "scores.parquet").query("task == 'det'")
    boxes = scores.pivot(index="pair_id", columns="subject", values="score").dropna()
    assert f"DET mean {stats.spearmanr(boxes).statistic:.2f}" in page.inner_text("#subjects")

    ends = [page.locator(f"#gallery .score.{end}").first.inner_text() for end in ("worst", "best")]
    assert figures(ends) == pytest.approx([pairs["mos"].min(), pairs["mos"].max()], abs=0.005)
    worst = pairs.sort_values("mos", kind="stable").iloc[0]
    page.locator("#gallery details").first.evaluate("fold => fold.open = true")
    shown = page.locator("#gallery .answer", has_text="of the image").first.inner_text()
    images = [mpd.read_image(built / worst[f"{role}_path"]) for role in ("reference", "distorted")]
    assert [word for word in shown.split() if "%" in word] == [
        f"{(image.mean(axis=2) > 128).mean():.0%}" for image in images
    ]
    answers = page.locator("#gallery .answer", has_text=" · ").first.locator("> div")
    before, after = (text.strip().split(" · ") for text in answers.all_inner_texts())
    new = [label for label in after if label not in before]
    assert new and answers.locator("mark").all_inner_texts() == new


def test_a_comparison_has_its_curves_and_keeps_missing_rates_last(page, tmp_path):
    photos = picture_folder(tmp_path / "photos")
    for codec, name in (("jpeg", "jpeg"), ("webp", NAME)):
        for quality in (2, 20, 95):
            (folder := tmp_path / name / f"<marquee>{quality}").mkdir(parents=True)
            for photo in photos.iterdir():
                Image.open(photo).save(folder / f"{photo.stem}.{codec}", quality=quality)
    methods, panel = [tmp_path / "jpeg", tmp_path / NAME, photos], write_panel(tmp_path / "p.yaml")
    table = mpd.compare(photos, methods, tmp_path / "d", panel=panel, workers=1).table
    visit(page, tmp_path / "d")
    assert page.locator("#curve circle").count() == 6
    saving = table["bd_rate"].dropna().iloc[0]
    assert figures([page.inner_text(".delta b").rstrip("%")]) == [pytest.approx(saving, abs=0.05)]
    for descending in (True, False):
        page.get_by_role("button", name="bpp").click()
        *rates, last = column(page, 2, "#methods")
        assert figures(rates) == pytest.approx(sorted(table["bpp"].dropna(), reverse=descending), abs=1e-3)
        assert last == "–"
    assert_self_contained(page)
