"""The native file: round trips, and mistakes."""

import pytest

import trafolab as tl
from trafolab.examples import example_paths

HEAD = 'format = 1\n[[source]]\nname = "s"\nbus = "x"\nkv = 1\n'


@pytest.mark.parametrize("suffix", [".toml", ".json"])
@pytest.mark.parametrize("name", example_paths())
def test_every_example_is_saved_and_opened_whole(name, suffix, tmp_path):
    network = tl.read(f"example:{name}")
    tl.write(network, tmp_path / f"copy{suffix}")
    assert tl.read(tmp_path / f"copy{suffix}") == network


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_any_text_survives(suffix, tmp_path):
    name = 'São "João"\\ \n\t\x7f\x00 🔌 [[load]]'
    network = tl.Network([tl.Source(name=name, bus=name, kv=1e-7)], name=name, frequency_hz=50)
    tl.write(network, tmp_path / f"copy{suffix}")
    assert tl.read(tmp_path / f"copy{suffix}") == network


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + "angle_dg = 3",
            r"case.toml:2: source 's': unknown key 'angle_dg'. Did you mean 'angle_deg'\?",
        ),
        (HEAD + "[[lode]]", "unknown key 'lode'. Did you mean 'load'"),
        (
            HEAD + '[[transformer]]\nname = "t"\nkva = 1\nwindings = [{ bus = "x", kV = 1 }]',
            "case.toml:6: transformer 't': unknown key 'kV'. Did you mean 'kv'",
        ),
        (HEAD + '[[load]]\nname = "l"\nbus = "x"\nkw = 1', "load 'l': needs 'kv'"),
        (
            HEAD + '[[load]]\nname = "l"\nbus = "x"\nkv = 1\nkw = [1, 2]',
            "case.toml:6: load 'l': kw has 2 values for 3 legs",
        ),
        (HEAD + "[load]", r"write \[\[load\]\]"),
        (HEAD.replace("kv = 1", "kv = inf"), "source 's': kv = inf: expected a finite number"),
        (HEAD.replace("kv = 1", 'kv = "1"'), "kv = '1': expected a number"),
        (HEAD.replace("kv = 1", "kv = 1,5"), "not valid TOML.*line 5"),
        (HEAD.replace("format = 1", "format = 2"), "format = 2.*upgrade"),
        (HEAD.replace("format = 1", ""), "needs format = 1"),
        ("frequency_hz = 0\n" + HEAD, "frequency_hz = 0"),
        (
            'format = 1\nbus = [\n  { name = "a" },\n  { name = "b", kv = -1 },\n]',
            "case.toml:4: bus 'b': kv = -1",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(text, message, tmp_path):
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(tl.InputError, match=message):
        tl.read(tmp_path / "case.toml")


def test_a_key_given_twice_in_json_is_refused(tmp_path):
    (tmp_path / "case.json").write_text('{"format": 1, "load": [], "load": []}')
    with pytest.raises(tl.InputError, match="'load' is given twice"):
        tl.read(tmp_path / "case.json")
