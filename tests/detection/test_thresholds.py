import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caliop import CaliopError, Thresholds
from caliop.detection.thresholds import PRESETS, Rule
from caliop.instrument import CHANNELS, PERIODS

WU2011 = Thresholds.preset("wu2011")
TEXT = WU2011.to_toml()
TABLE_1 = {
    "532_perp": ((5, 1e-4), (80, 3e-4)),
    "532": ((5, 1e-4), (16, 3e-4)),
    "1064": ((5, 1e-3), (8, 3e-4)),
}


@pytest.mark.parametrize(("name", "by_day"), [("wu2011", "floor"), ("wu2011-as-printed", "cap")])
def test_the_papers_presets_are_its_table_1(name, by_day):
    preset = Thresholds.preset(name)
    assert (preset.name, preset.consecutive, preset.noise_model) == (name, 2, "uniform")
    for channel, (day, night) in TABLE_1.items():
        assert preset.rule(channel, "day") == Rule(*day, by_day)
        assert preset.rule(channel, "night") == Rule(*night, "floor")


def test_fixed_is_the_same_everywhere():
    fixed = Thresholds.preset("fixed")
    assert {fixed.rule(c, p) for c in CHANNELS for p in PERIODS} == {Rule(0, 0.003)}


def test_a_change_makes_a_copy_and_the_name_is_no_part_of_equality():
    changed = WU2011.with_rule("1064", "night", k=np.float32(4))
    assert (changed.rule("1064", "night").k, WU2011.rule("1064", "night").k) == (4, 8)
    assert {changed.with_rule("1064", "night", k=8).replace(name="mine")} == {WU2011}
    assert pickle.loads(pickle.dumps(changed)) == changed != WU2011
    with pytest.raises(dataclasses.FrozenInstanceError):
        WU2011.consecutive = 3


@given(
    preset=st.sampled_from(PRESETS),
    name=st.text(),
    slot=st.tuples(st.sampled_from(CHANNELS), st.sampled_from(PERIODS)),
    k=st.floats(0, 1e3),
    bound=st.floats(0, 1),
    consecutive=st.integers(1, 194),
)
def test_toml_round_trip(preset, name, slot, k, bound, consecutive):
    written = Thresholds.preset(preset).with_rule(*slot, k=k, bound=bound)
    written = written.replace(name=name, consecutive=consecutive)
    read = Thresholds.from_text(written.to_toml())
    assert (read, read.name) == (written, name)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    path = tmp_path / "seuils d'été.toml"
    path.write_text(TEXT.replace("wu2011", "Zoë"), encoding, newline=newline)
    read = Thresholds.from_toml(path)
    assert (read, read.name) == (WU2011, "Zoë")


def test_a_file_without_a_name_takes_its_own():
    assert Thresholds.from_text(TEXT.replace('name = "wu2011"', ""), "a/b.toml").name == "b"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("<html>", "not valid TOML"),
        (TEXT[: TEXT.index("[1064")], "1064 is missing"),
        (TEXT.replace("k = 16.0", "k = 16,5"), "'k = 16,5'"),
        (TEXT.replace("k = 16.0", "k\xa0= 16"), r"k\xa0= 16"),
        (
            TEXT.replace("k = 16.0", 'k = "16"'),
            "532.night.k must be a finite number, without quotes",
        ),
        (TEXT.replace("k = 16.0", "k = -1"), "532.night.k must be"),
        (TEXT.replace("k = 16.0", "k = nan"), "532.night.k must be"),
        (TEXT.replace("k = 16.0", "k = true"), "532.night.k must be"),
        (TEXT.replace("k = 16.0", "kk = 16"), "unknown key '532.night.kk'"),
        (TEXT.replace("consecutive = 2", "consecutive = 0"), "consecutive must be"),
        (TEXT.replace("uniform", "flat"), "'uniform' or 'altitude'"),
        (TEXT.replace("floor", "min"), "'floor' or 'cap'"),
        (TEXT.replace("wu2011", "Zoë").encode("cp1252"), "line 1 is not UTF-8"),
        (b"#" * 2_000_000, "too large"),
    ],
    ids=lambda value: f"{value!r:.24}",
)
def test_a_broken_file_gives_one_line_with_its_name_and_the_cause(tmp_path, content, cause):
    path = tmp_path / "mine.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(CaliopError) as raised:
        Thresholds.from_toml(path)
    (line,) = str(raised.value).splitlines()
    assert line.startswith(str(path))
    assert cause in line


def test_saving_replaces_a_file_and_a_failure_leaves_nothing(tmp_path):
    path, folder = tmp_path / "mine.toml", tmp_path / "folder"
    folder.mkdir()
    Thresholds.preset("fixed").save(path)
    WU2011.save(path)
    assert Thresholds.from_toml(path) == WU2011
    with pytest.raises(CaliopError, match="folder: cannot be written"):
        WU2011.save(folder)
    with pytest.raises(CaliopError, match="absent: cannot be read"):
        Thresholds.from_toml(tmp_path / "absent")
    assert set(tmp_path.iterdir()) == {path, folder}


def test_unknown_names_list_the_choices():
    with pytest.raises(CaliopError, match="equal-false-alarm"):
        Thresholds.preset("wu")
    with pytest.raises(CaliopError, match="532_perp"):
        WU2011.rule(532, "day")
    with pytest.raises(CaliopError, match="bound_kind"):
        WU2011.with_rule("532", "day", floor=1)
