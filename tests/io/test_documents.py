import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from mpd.errors import MPDError
from mpd.io.documents import read_yaml

PANEL = (
    "name: café\nsubjects:\n  - &first\n    name: no\n    threshold: 1e-3\n  - <<: *first\n    name: 007\n"
)
BOMB = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 10}]\n" for i in range(12))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(30))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("documents") / "panel.yaml"

    def read_text(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_yaml(path)

    return read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_data_and_lines(read, encoding, line_end):
    document = read(PANEL.replace("\n", line_end), encoding)
    subjects = [{"name": "no", "threshold": 0.001}, {"name": "007", "threshold": 0.001}]
    assert document.data == {"name": "café", "subjects": subjects}
    places = [("name",), ("subjects", 1), ("subjects", 1, "name"), ("subjects", 2), ("name", "x"), ("x", "y")]
    assert [document.line(*keys) for keys in places] == [1, 6, 7, None, None, None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n  b: 1\n  b: 2", "line 3: 'b' is also set on line 2"),
        ("a:\n\tb: 1", "line 2: .*not tabs"),
        ("a: 1\nb: !!python/name:os.getcwd", "line 2: not valid YAML"),
        ("a: !!int x", "not valid YAML"),
        ("a: 1\n---\nb: 2", "line 2"),
        ("a: &x [*x]", "contains itself"),
        (BOMB, "aliases expanded.*MPD_MAX_PANEL_MB"),
        (CHAIN, "line 20: .*MPD_MAX_PANEL_DEPTH"),
        ("[" * 100_000, "MPD_MAX_PANEL_DEPTH"),
        ("#" * 1_000_001, "MPD_MAX_PANEL_MB"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(read, text, message):
    with pytest.raises(MPDError, match=rf"panel\.yaml.*{message}"):
        read(text)


def test_a_limit_can_be_raised(read, monkeypatch):
    assert read("[" * 20 + "]" * 20).data
    monkeypatch.setenv("MPD_MAX_PANEL_DEPTH", "25")
    assert read("[" * 25 + "]" * 25).data
    monkeypatch.setenv("MPD_MAX_PANEL_DEPTH", "lots")
    with pytest.raises(MPDError, match="positive number"):
        read("a: 1")


words = st.text("abno :#-é'", max_size=5)
scalars = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(allow_nan=False), words)


@given(st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(words, inner), max_leaves=8))
def test_what_pyyaml_writes_is_read_back(read, data):
    assert read(yaml.safe_dump(data)).data == data
