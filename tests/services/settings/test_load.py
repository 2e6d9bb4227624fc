import codecs
import contextlib
import glob
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.errors import InputError
from schemas.settings.gate import Column
from services.settings import gate_settings, load_settings

CLEAN = """\
# Écluse, in °F
[server]
port = 8081

[gates.lower]
surrogate = "models/new/table.npz"
installed = 2009-03-21
noise_ue = 5.5
zeroed = true
timezone = "America/Chicago"
files = ["raw/*.dat"]

[gates.lower.alerts]
rating_from = "CF"

[gates.lower.columns]
upstream_m = { column = "Höhe", unit = "ft", zero = 1469.5 }
S01 = "Strain(1)"
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "lock.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path)

    return load


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def test_an_example_may_be_copied_with_its_fence(load):
    assert load(f"```toml\n{CLEAN}```\n") == load(CLEAN)


def test_a_path_that_the_locale_cannot_spell_is_named(load, monkeypatch):
    monkeypatch.setattr("os.fsencode", lambda path: str(path).encode("ascii"))
    with pytest.raises(InputError, match=r"line 6.*modèles.*locale"):
        load(changed("models", "modèles"))


def test_a_clean_file_gives_its_values_with_paths_beside_it(load, tmp_path):
    settings = load(CLEAN)
    gate = gate_settings(settings, "lower")
    assert gate.surrogate == str(tmp_path / "models/new/table.npz")
    assert gate.files == [str(tmp_path / "raw/*.dat")]
    assert (gate.installed, gate.noise_ue, gate.zeroed) == (date(2009, 3, 21), 5.5, True)
    assert gate.columns == {
        "upstream_m": Column(column="Höhe", unit="ft", zero=1469.5),
        "S01": "Strain(1)",
    }
    assert settings.server.port == 8081
    assert settings.server.database == str(tmp_path / "gatetwin.sqlite")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encoding_and_line_ends_do_not_matter(load, encoding, newline):
    assert load(CLEAN.replace("\n", newline).encode(encoding)) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[gates.lower]", "[Gates.lower]"),
        ("[server]", "[SERVER]"),
        ("noise_ue", "Noise-UE"),
        ("upstream_m", "Upstream_M"),
        ("unit =", "Unit ="),
        ('"CF"', '" cf"'),
        ("8081", '"8081"'),
        ("8081", "8081.0"),
        *[("5.5", new) for new in ('"5.5"', '"5,5"', "5,5", "5,5  # noise", "05.5", '"55e-1"')],
        *[("1469.5", new) for new in ("1469,5", '"1,469.5"', '"1.469,5"', '"1 469,5"', "1,469.5")],
        *[("true", new) for new in ("True", "TRUE", '"true"', "yes", "1")],
        *[
            ("2009-03-21", new)
            for new in (
                *('"2009-03-21"', "2009-3-21", "2009/03/21", "21.03.2009", '"3/21/2009"'),
                *('"21 March 2009"', "March 21st, 2009", "21-Mar-2009", "20090321"),
                *("2009-03-21T00:00:00", '"2009-03-21 00:00"'),
            )
        ],
        ("models/new/table.npz", r"models\new\table.npz"),
        ("models/new/table.npz", r"models\\new\\table.npz"),
        ('"models/new/table.npz"', r"'.\models\new\table.npz'"),
        ('"models/new/table.npz"', r"models\new\table.npz"),
        ('"models/new/table.npz"', r"“models\new\table.npz”"),
        ('["raw/*.dat"]', r'"raw\*.dat"'),
        ('"America/Chicago"', "America/Chicago"),
        ('"ft"', "ft"),
        ('"ft"', '"Feet"'),
        ("Höhe", r"H\u00f6he"),
        ("zeroed = true", "\xa0\xa0zeroed\xa0=\xa0true"),
    ],
)
def test_other_spellings_give_the_same_settings(load, old, new):
    assert load(changed(old, new)) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "line", "told"),
    [
        ("noise_ue", "noise", 8, "Did you mean noise_ue?"),
        ("[server]", "[sever]", 2, "Did you mean server?"),
        ("[gates.lower]", "[gate.lower]", 5, "Did you mean gates?"),
        ("[gates.lower]", "[lower]", 5, "write [gates.lower]"),
        ("[gates.lower]", "[gates]", 6, "in no gate"),
        ("[gates.lower]\n", "", 5, "under the heading [gates.NAME]"),
        ("[gates.lower]", "[[gates.upper]]", 5, "single brackets"),
        ("[gates.lower]", "[gates.lower left]", 5, "not the heading of a table"),
        ("[gates.lower]", '[gates."lower left"]', 5, "Rename it"),
        ("lower.columns", "lower.column", 16, "Did you mean columns?"),
        ("[gates.lower.columns]", "[columns]", 16, "[gates.NAME.columns]"),
        ('S01 = "Strain(1)"', 'timezone = "UTC-6"', 18, "under the heading [gates.NAME]"),
        ('S01 = "Strain(1)"', 'S01 = "Höhe"', 18, "already upstream_m"),
        ('column = "Höhe", ', "", 17, "`column` is missing"),
        ('"ft"', '"fet"', 17, "Did you mean ft?"),
        ('"ft"', '"degF"', 17, "units of level are m, cm"),
        ("upstream_m", "upstrem_m", 17, "Did you mean upstream_m?"),
        ("zero =", "zeroo =", 17, "Did you mean zero?"),
        ("1469.5", '"1,469"', 17, "may be 1.469 or 1469"),
        ("1469.5", "nan", 17, "not a finite number"),
        ("1469.5", "?", 17, "still to be filled in"),
        ("2009-03-21", "01/03/2009", 7, "may be 2009-01-03 or 2009-03-01"),
        ("2009-03-21", "2009-02-30", 7, "not a date"),
        ("2009-03-21", "2009", 7, "not a date"),
        ("2009-03-21", "21/03/09", 7, "year in full"),
        ("2009-03-21", "1009-03-21", 7, "too long ago"),
        ("5.5", "0", 8, "above 0 and at most 1000"),
        ("5.5", "5 µε", 8, "without a unit"),
        ("5.5", "true", 8, "not a number"),
        ("8081", "80.5", 3, "whole number"),
        ("zeroed = true", "zeroed = perhaps", 9, "neither true nor false"),
        ("zeroed = true", "zeroed: true", 9, "`key = value`"),
        ("zeroed = true", "noise_ue = 4", 9, "Keep one of the two"),
        ("zeroed = true", "NOISE_UE = 4", 8, "Keep one of the two"),
        ("zeroed = true", 'prognosis = "oracle"', 9, 'choose from: "ensemble"'),
        ("zeroed = true", 'encoding = "hex"', 9, "not an encoding of text"),
        ("America/Chicago", "America/Chicgo", 10, 'Did you mean "America/Chicago"?'),
        ("models/new", r"C:\Users\new", 6, "Windows drive"),
        ('"models/new/table.npz"', '""', 6, "no usable text"),
        ('rating_from = "CF"', "rating_clear_probability = 0.9", 13, "must be below"),
        ("[server]\nport = 8081", '[influxdb]\ntoken = "abc"', 3, "GATETWIN_INFLUXDB_TOKEN"),
        ("[server]\nport = 8081", '[kafka]\nservers = "localhost"', 2, "host:port"),
        ('"Strain(1)"\n', '"Strain(1)', 18, "Close every quote"),
    ],
)
def test_a_mistake_is_told_with_file_line_and_remedy(load, old, new, line, told):
    with pytest.raises(InputError) as error:
        load(changed(old, new))
    assert f"lock.toml, line {line}" in str(error.value)
    assert told in str(error.value)


def test_what_is_no_settings_file_is_told(load, tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: cannot read the settings"):
        load_settings(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="not a settings file"):
        load(b"PK\x03\x04\x14\x00\x00\x00\x08")


def test_quantities_that_are_not_recorded_may_be_several(load):
    columns = load(CLEAN + 'water_c = ""\nS02 = ""\n').gates["lower"].columns
    assert (columns["water_c"], columns["S02"]) == ("", "")


def test_a_misspelt_gate_is_told_with_the_nearest(load):
    with pytest.raises(InputError, match=r"no table \[gates.Lower\]. Did you mean lower\?"):
        gate_settings(load(CLEAN), "Lower")


def test_brackets_in_the_folder_are_no_part_of_a_pattern(tmp_path, monkeypatch):
    folder = tmp_path / "lock [27]"
    (folder / "raw").mkdir(parents=True)
    (folder / "raw/a.dat").touch()
    (folder / "lock.toml").write_bytes(codecs.BOM_UTF8 + CLEAN.encode())
    monkeypatch.chdir(tmp_path)
    (pattern,) = load_settings("lock [27]/lock.toml").gates["lower"].files
    assert glob.glob(pattern) == [str(folder / "raw/a.dat")]


@given(st.data())
def test_no_damage_gives_anything_but_settings_or_a_message(tmp_path_factory, data):
    text = CLEAN
    for _ in range(3):
        at = data.draw(st.integers(0, len(text)))
        typed = data.draw(st.text("\"'\\[]{}=,.#\n 1a", max_size=3))
        text = text[:at] + typed + text[at + data.draw(st.integers(0, 4)) :]
    path = tmp_path_factory.mktemp("damaged") / "lock.toml"
    path.write_text(text, "utf-8")
    with contextlib.suppress(InputError):
        assert load_settings(path).version == 1
