"""AgenticIQA's equations and control flow, with a scripted model."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpd
from mpd.assessors.agentic.ask import split_choices
from mpd.assessors.agentic.calibration import calibrate
from mpd.assessors.agentic.cases import Case
from mpd.assessors.agentic.findings import Plan
from mpd.assessors.agentic.fusion import fuse, level_weights
from mpd.assessors.agentic.instructions import build_instructions
from mpd.assessors.agentic.planning import outline_form, plan_for
from mpd.assessors.agentic.settings import TOOL_SETS
from mpd.assessors.agentic.tools import SHIPPED, Library, Tool, Toolbox, load_tool
from mpd.assessors.agentic.tracks import Item, evaluate, track_items
from mpd.assessors.reasoning.calls import Caller
from mpd.benchmarks.statistics.logistic import Logistic
from mpd.errors import MPDError
from mpd.io.images.reader import encode_png
from tests.running import mpd_here
from tests.synthetic import picture, scored_dataset

ROLES = {
    '"steps"': {"kind": "quality", "steps": ["detect", "analyse", "select", "run"]},
    '"severity"': {"severity": "Severe", "effect": "Grainy."},
    '"distortions"': {"distortions": ["noise"]},
    '"tool"': {"tool": "PSNR"},
    '"sufficient"': {"sufficient": True},
    '"answer"': {"reasoning": "It is grainy.", "answer": "B"},
}


def playing(**changes):
    """Knows its role by the key that it is asked for. A change may be a function of the prompt."""

    def reply(prompt):
        key = next(key for key in ROLES if key in prompt.text.rpartition("Reply with JSON")[2])
        content = changes.get(key.strip('"'), ROLES[key])
        return f"```json\n{json.dumps(content(prompt) if callable(content) else content)}\n```"

    return reply


def undecided(prompt, candidates):
    return [1 / len(candidates)] * len(candidates)


@pytest.fixture
def files(tmp_path):
    clean = picture(0) // 2
    for name, image in (("clean", clean), ("bad", clean + 20)):
        (tmp_path / f"{name}.png").write_bytes(encode_png(image))
    return tmp_path / "bad.png", tmp_path / "clean.png"


def test_the_level_weights_by_hand():
    # The mean is 3, and e^-4 + e^-1 + 1 + e^-1 + e^-4 = 1.772390.
    assert level_weights([2, 4]) == pytest.approx(
        [0.010334, 0.207561, 0.564210, 0.207561, 0.010334], abs=1e-6
    )


def test_the_fusion_by_hand():
    # A broad belief stays: α·p ∝ 0.1 e^-9, 0.2 e^-4, 0.4 e^-1, 0.2, 0.1 e^-1, and 1.432733 / 0.387615.
    assert fuse([4], [0.1, 0.2, 0.4, 0.2, 0.1]) == pytest.approx(3.69628, abs=1e-5)
    assert fuse([], [0.1, 0, 0, 0.4, 0.5]) == pytest.approx(4.2)


def test_tools_count_against_a_model_that_is_certain():
    # Two equal bells meet half-way; the five levels cut the tails.
    certain = [0, 0, 0, 1, 0]
    assert [fuse([tool], certain) for tool in (1, 2, 3, 5)] == pytest.approx([2.5, 3, 3.5, 4.5], abs=0.02)
    assert fuse([], certain) == 4


@given(st.floats(1, 4.9), st.lists(st.floats(0, 1), min_size=5, max_size=5).filter(lambda p: sum(p) > 0.1))
def test_the_fused_score_is_on_the_scale_and_rises_with_the_tools(tool, shares):
    assert 1 <= fuse([tool], shares) < fuse([tool + 0.1], shares) <= 5


def test_a_tools_mapping_by_hand():
    tool = Tool("psnr", "", True, Logistic(2, np.log(3), 30, 0.1, 0, lowest=10, highest=50))
    assert tool.measurement(31).score == pytest.approx(2 * (1 / 2 - 1 / (1 + 3)) + 3.1)
    assert (tool.measurement(np.inf).score, tool.measurement(0).score) == (5, 1)


def test_calibration_finds_what_each_tool_suits():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"unit": rng.random(90), "family": ["blur", "blur", "noise"] * 30, "reference_id": "r"}
    )
    off = rng.normal(0, 0.2, 90)
    values = {"psnr": rows["unit"] + off * (rows["family"] == "noise"), "blur_effect": -rows["unit"]}
    values |= {"gmsd": -rows["unit"] + off * (rows["family"] == "blur"), "ssim": np.nan}
    tools = calibrate(rows, pd.DataFrame(values)).tools
    assert {name: set(tool.suits) for name, tool in tools.items()} == {
        "psnr": {"blur", "overall"},
        "gmsd": {"noise"},
        "blur_effect": {"blur", "noise", "overall"},
    }
    assert tools["blur_effect"].measurement(-0.5).score == pytest.approx(3, abs=1e-3)


def test_the_papers_rules_for_the_steps():
    assert plan_for().steps == ["detect", "analyse", "select", "run"]
    assert plan_for(distortions=["blur"]).steps == ["analyse", "select", "run"]
    assert plan_for(objects=["dog"]).steps == ["detect", "analyse"]
    assert plan_for(objects=["dog"], tools=["psnr"]).steps == ["detect", "analyse", "run"]
    assert plan_for("other", objects=["dog"]).steps == []


def test_ask_shows_plan_evidence_and_answer_and_is_not_paid_twice(scripted, files):
    model = scripted(playing(), lambda *_: [0, 0, 0, 1, 0])  # D, which is "poor"
    command = ["ask", files[0], "Is it clean? A. Yes B. No", "--model", model.name, "--reference", files[1]]
    shown = mpd_here(*command).stdout
    for text in (
        "detect, analyse",
        "whole image: noise, severe. Grainy.",
        "psnr for noise",
        "B. No",
        "full-reference",
    ):
        assert text in shown
    assert [len(prompt.images) for prompt in model.asked] == [0, 2, 2, 0, 0, 2, 2]
    (row,) = json.loads(mpd_here(*command, "--json").stdout)
    assert (row["answer"], row["choice"], row["calls"], row["reused"]) == ("No", "B", 0, 7)
    assert row["trace"][0]["measurements"][0]["raw"] == pytest.approx(20 * np.log10(255 / 20), abs=0.01)
    assert row["score"] == pytest.approx((2 + row["trace"][0]["measurements"][0]["score"]) / 2, abs=0.05)
    assert "The image has a reference." in model.asked[0].text


def test_a_new_plan_keeps_the_evidence_of_the_last(scripted, files):
    plans = iter(
        [
            {"tools": ["psnr"], "steps": ["detect", "analyse", "run"]},
            {"tools": ["ssim", "psnr"], "distortions": ["noise"], "steps": ["run"]},
        ]
    )
    model = scripted(
        playing(
            steps=lambda _: {"kind": "quality"} | next(plans),
            sufficient=lambda p: {"sufficient": "ssim" in p.text},
        ),
        undecided,
    )
    command = ["ask", files[0], "Why?", "--model", model.name, "--reference", files[1]]
    shown = mpd_here(*command).stdout
    assert [shown.count(text) for text in ("psnr: ", "ssim: ", "image: noise")] == [1, 1, 1]
    assert [model.asked[-1].text.count(text) for text in ("psnr: ", "ssim: ", "image: noise")] == [1, 1, 1]
    first, second = json.loads(mpd_here(*command, "--json").stdout)[0]["trace"]
    assert (len(first["measurements"]), len(second["measurements"])) == (1, 2)


def test_the_tool_tracks_question_does_not_depend_on_its_answer():
    library, case = Library.read(SHIPPED["default"]), Case(picture, picture, "blur", "severe", 2.2)

    def item(best):
        tools = {
            name: replace(tool, suits=("blur",) * (name == best)) for name, tool in library.tools.items()
        }
        items = track_items(case, Library(tools, ()), True, np.random.default_rng(0))
        return next(each for each in items if each.track == "tool")

    assert item("psnr").question == item("ssim").question and item("ssim").answer == "ssim"


def test_a_question_on_objects_runs_only_its_steps(scripted, files):
    plan = {"kind": "quality", "objects": ["dog", "sky"], "distortions": ["blur"], "steps": ["analyse"]}
    model = scripted(playing(steps=plan))
    row = mpd.ask(files[0], "Are dog and sky blurred?", model=model.name).table.iloc[0]
    findings = [(found["region"], found["distortion"]) for found in row["trace"][0]["findings"]]
    assert findings == [("dog", "blur"), ("sky", "blur")]
    assert (row["answer"], row["score"], row["calls"]) == ("B", None, 5)


def test_a_held_plan_can_name_only_what_the_question_does():
    def offered(question):
        fields = outline_form(question, ["psnr", "ssim"])["properties"]
        lists = (fields[name] for name in ("objects", "distortions", "tools"))
        return [each["items"]["enum"] if each["maxItems"] else [] for each in lists]

    assert offered("Is the dog in the image noisy, or the blur strong? Use PSNR.") == [
        ["dog"],
        ["blur", "noise"],
        ["psnr"],
    ]
    assert offered("Compare its composition: what is wrong?") == [[], [], []]


def test_a_plan_without_steps_follows_the_rules_and_an_echo_is_no_answer(scripted, files):
    echo = {"reasoning": "one or two sentences,", "answer": "A short answer."}
    roles = playing(steps={"kind": "quality", "objects": ["dog"]}, answer=echo)
    model = scripted(lambda prompt: roles(prompt) if "JSON" in prompt.text else "It is grainy.")
    row = mpd.ask(files[0], "What is wrong with the dog?", model=model.name).table.iloc[0]
    assert row["trace"][0]["plan"]["steps"] == ["detect", "analyse"]
    assert (row["reasoning"], row["answer"]) == ("", "It is grainy.")


@pytest.mark.parametrize(
    ("effect", "kept"),
    [
        ("none short sentence on what it does to the picture", False),
        ("Grain adds a veil to the picture.", True),
    ],
)
def test_an_effect_that_mostly_repeats_the_format_is_dropped(scripted, files, effect, kept):
    model = scripted(
        playing(severity={"severity": "slight", "effect": effect}, tool={"tool": "blur_effect"}), undecided
    )
    (entry,) = mpd.ask(files[0], "Why?", model=model.name).table["trace"][0]
    assert entry["findings"][0]["effect"] == effect * kept


def test_a_model_that_plans_in_prose_is_held_at_once_in_the_later_steps(scripted, files):
    roles = playing(tool={"tool": "blur_effect"})
    model = scripted(lambda prompt: roles(prompt) if prompt.form else "A picture of something.", undecided)
    assert mpd.predict(files[0], metric=f"agentic:{model.name}").table["score"].notna().all()
    # The plan twice; detection, analysis and reflection; the grade.
    assert [bool(prompt.form) for prompt in model.asked] == [False, *[True] * 4, False]


@pytest.mark.parametrize(("plans", "tool"), [(True, "blur_effect"), (False, "mpd-nr2")])
def test_only_a_model_that_can_plan_may_pass_over_the_best_tool(scripted, files, plans, tool):
    roles = playing(tool={"tool": "blur_effect"})
    model = scripted(lambda p: roles(p) if plans or p.form else "Hm.", undecided)
    run = mpd_here("ask", files[0], "Is it good?", "--model", model.name, "--tools", "predictors", "--json")
    assert json.loads(run.stdout)[0]["trace"][0]["selected"] == {"noise": tool}
    assert ("erred least" in " ".join(run.stderr.split())) != plans


@pytest.mark.parametrize(
    ("said", "answer"),
    [
        ("It has 2.5 of 5. It is dark. It is dark. It is sad.", "It has 2.5 of 5. It is dark."),
        ("It is dark! It is da", "It is dark!"),
        ("It is dark. It is dark and noisy", "It is dark. It is dark and noisy"),
    ],
)
def test_a_model_that_cannot_plan_answers_plainly_and_says_nothing_twice(scripted, files, said, answer):
    roles = playing()
    model = scripted(lambda prompt: roles(prompt) if prompt.form else said, undecided)
    assert mpd.ask(files[0], "What of its quality?", model=model.name).table["answer"][0] == answer
    assert not any('"answer"' in prompt.text for prompt in model.asked)


def test_a_distortion_that_no_tool_suits_gets_the_one_that_is_best_overall():
    suits = {"psnr": (), "ssim": ("overall",), "gmsd": ("blur",)}
    shipped = Library.read(SHIPPED["default"]).tools
    library = Library({name: replace(shipped[name], suits=own) for name, own in suits.items()}, ())
    assert [library.best_for(case, True) for case in ("blur", "noise")] == ["gmsd", "ssim"]


def test_a_tool_that_lacks_its_reference_says_so(scripted, files):
    model = scripted(playing(steps={"kind": "quality", "tools": ["psnr"], "steps": ["run"]}))
    assert (
        "no score, since there is no reference"
        in mpd_here("ask", files[0], "PSNR?", "--model", model.name).stdout
    )


@pytest.mark.parametrize(("ideas", "rounds"), [("abcdef", 3), ("aaa", 1)])
def test_planning_again_is_bounded(scripted, files, ideas, rounds):
    plans = ({"kind": "other", "objects": [idea], "steps": []} for idea in ideas)
    model = scripted(
        playing(steps=lambda _: next(plans), sufficient={"sufficient": False, "missing": "a look"})
    )
    row = mpd.ask(files[0], "Why?", model=model.name).table.iloc[0]
    assert (len(row["trace"]), row["answer"]) == (rounds, "B")
    assert "Missing: a look" in model.asked[2].text


@pytest.mark.parametrize(
    "change",
    [
        {"tool": {"tool": "tests.benchmarks.plugins:mae"}},
        {"tool": {"tool": "psnr"}},  # registered, but not on offer without a reference
        {"steps": {"kind": "quality", "tools": ["vif"], "steps": ["run"]}},
        {"steps": {"kind": "quality", "steps": ["delete"]}},
        {"severity": {"severity": "awful", "effect": ""}},
        {"distortions": "none that I see"},
        {"tool": {"tool": "blur_effect"}, "answer": {"reasoning": "", "answer": "C"}},
    ],
)
def test_a_reply_outside_the_types_is_a_failure_with_no_answer(scripted, files, change):
    model = scripted(playing(**change), undecided)
    run = mpd_here("ask", files[0], "Clean?", "--choice=yes", "--choice=no", "--model", model.name, "--json")
    (row,) = json.loads(run.stdout)
    assert (run.exit_code, row["answer"], row["score"]) == (1, None, None)
    assert "unreadable 3 times" in run.stderr


def test_a_library_cannot_name_code():
    tool = replace(Library.read(SHIPPED["default"]).tools["psnr"], name="tests.benchmarks.plugins:mae")
    with pytest.raises(MPDError, match="Unknown tool"):
        Toolbox(Library({tool.name: tool}, ()), "cpu")


def test_wrong_usage_is_refused_before_any_call(scripted, files, tmp_path):
    model = scripted(playing())
    (tmp_path / "small.png").write_bytes(encode_png(picture(0, 32, 32)))
    for question, options, message in [
        (" ", {}, "empty"),
        ("Why?", {"choices": ["yes"]}, "2 to 26"),
        ("Why?", {"choices": ["yes", "Yes"]}, "different"),
        ("Why?", {"reference": tmp_path / "small.png"}, "same size"),
    ]:
        with pytest.raises(MPDError, match=message):
            mpd.ask(files[0], question, model=model.name, **options)
    assert not model.asked


def test_choices_are_taken_from_the_end_of_a_question():
    assert split_choices("Which?\n(A) blur, (B) a lot of noise") == ("Which?", ["blur", "a lot of noise"])
    assert split_choices("Is J. R. Smith sharp?") == ("Is J. R. Smith sharp?", [])


def test_instructions_teach_the_truth_in_the_form_that_the_agent_reads():
    library = Library.read(SHIPPED["default"])
    case = Case(picture, picture, "blur", "severe", 2.2, dict.fromkeys(library.tools, 0.5))
    replies = {key: set() for key in ('"steps"', '"distortions"', '"severity"', "How good is the quality")}
    for each in build_instructions([case] * 40, library, np.random.default_rng(0)):
        replies.get(next((key for key in replies if key in each.text), None), set()).add(each.reply)
    plans, detections, analyses, grades = replies.values()
    assert {Plan.read(plan).kind for plan in plans} == {"quality", "other"}
    assert (detections, grades) == ({'{"distortions":["blur"]}'}, {"D"})
    assert {json.loads(analysis)["severity"] for analysis in analyses} == {"severe", "none"}


def test_a_track_by_hand(scripted):
    model = scripted(None, lambda p, _: MPDError("busy") if "3" in p.text else [0.1, 0.2, 0.6, 0.1])
    items = [Item("tool", str(number), tuple("wxyz"), answer) for number, answer in enumerate("yxxyx")]
    wanted = {"items": 5, "accuracy": 0.2, "chance": 0.25, "commonest": 0.6, "failed": 0.2}
    assert evaluate(Caller(model.named), items) == {f"tool_{name}": value for name, value in wanted.items()}


def test_a_model_that_cannot_be_tuned_gets_its_tools_calibrated(scripted, dataset, tmp_path):
    model, options = scripted(playing(), undecided), {"tools": "psnr,blur_effect", "workers": 1}
    with pytest.raises(MPDError, match="--epochs 0"):
        mpd.train("agentic", dataset, tmp_path / "agent", model=model.name, **options)
    row = mpd.train("agentic", dataset, tmp_path / "agent", model=model.name, epochs=0, **options).table.iloc[
        0
    ]
    assert row["srcc"] > 0.3  # from PSNR alone, since the model is undecided
    assert (row["calls_per_image"], row["planner_items"], row["n"]) == (6, row["n"], row["references"] * 10)
    assert row["summariser_chance"] == pytest.approx(0.2)


def test_a_region_with_a_distortion_is_not_also_called_clean(scripted, files):
    plan = {"kind": "quality", "distortions": ["noise"], "steps": ["detect", "analyse"]}
    model = scripted(playing(steps=plan, distortions={"distortions": []}))
    (entry,) = mpd.ask(files[0], "Is it noisy?", model=model.name).table["trace"][0]
    assert (entry["clean"], [found["severity"] for found in entry["findings"]]) == ([], ["severe"])


def test_a_choice_that_the_format_also_spells_out_is_no_echo(scripted, files):
    model = scripted(playing(), undecided)
    asked = mpd.ask(
        files[0], "How many?", model=model.name, reference=files[1], choices=["none", "one or two"]
    )
    assert asked.table[["choice", "answer"]].iloc[0].tolist() == ["B", "one or two"]


def test_a_score_that_no_tool_had_part_in_is_said_to_be_so(scripted, files):
    model = scripted(playing(steps={"kind": "other", "steps": []}), undecided)
    run = mpd_here("predict", files[0], "--metric", f"agentic:{model.name}", "--json")
    assert json.loads(run.stdout)[0]["score"] == pytest.approx(3) and "by eye" in run.stderr
    assert outline_form("Rate the quality of this image.", [])["properties"]["kind"]["enum"] == ["quality"]


def test_the_predictors_are_tools_on_request(scripted, files):
    model = scripted(playing(tool={"tool": "mpd-fr2"}), undecided)
    asked = mpd.ask(files[0], "Is it good?", model=model.name, reference=files[1], tools="predictors")
    (measured,) = asked.table["trace"][0][0]["measurements"]
    (alone,) = mpd.predict(files[0], reference=files[1], metric="mpd-fr2").table["score"]
    assert measured["raw"] == pytest.approx(alone)
    with pytest.raises(MPDError, match="Did you mean 'predictors'"):
        mpd.ask(files[0], "Is it good?", model=model.name, tools="predictor")


def test_a_tool_is_calibrated_on_references_it_was_trained_on_and_still_not_judged_there(
    scripted, tmp_path, monkeypatch
):
    dataset = scored_dataset(tmp_path / "dataset", references=5)
    seen = set(mpd.Dataset.open(dataset).table()["reference_id"])
    monkeypatch.setitem(vars(load_tool("psnr").metric), "trained_on", seen)
    options = {"model": scripted(playing()).name, "tools": "psnr,ssim", "epochs": 0, "judge_on": "none"}
    agent = mpd.train("agentic", dataset, tmp_path / "agent", **options)
    assert list(Library.of(str(agent.path)).tools) == ["psnr", "ssim"]
    board = mpd.benchmark(dataset, metrics="psnr,ssim", workers=1).table
    assert set(board["metric"][board["n"] > 0]) == {"ssim"}


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_library_has_every_tool_of_its_set(name):
    assert list(Library.read(SHIPPED[name]).tools) == TOOL_SETS[name].split(",")


def test_the_papers_set_is_its_fourteen_tools_of_each_kind():
    pytest.importorskip("pyiqa")
    kinds = [load_tool(name).metric.needs_reference for name in TOOL_SETS["paper"].split(",")]
    assert kinds == [True] * 14 + [False] * 14
