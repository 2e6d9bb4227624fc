import glob
import shutil
import tomllib
from datetime import date
from importlib import resources

import pytest

from schemas.errors import InputError
from services.cli.commands.init import init
from services.settings import load_settings

RECORD = ["--gates", 1, "--no-history", "--days", 0.25, "--end", "2024-06-01T00:00:00Z"]
TABLE = "time,upstream_m,downstream_m,air_c,water_c,S01\n{},14.0,4.2,11.5,7.9,3.5\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(TABLE.format("2024-03-01T12:00:00Z"))
    return tmp_path


def drafted(folder, *files, **options):
    init([folder / file for file in files], output=folder / "gatetwin.toml", **options)
    text = (folder / "gatetwin.toml").read_text(encoding="utf-8")
    [gate] = tomllib.loads(text)["gates"].values()
    return text, gate


def answered(text, **answers):
    for key, value in answers.items():
        assert f'{key} = "?"' in text
        text = text.replace(f'{key} = "?"', f"{key} = {value}")
    return text


@pytest.mark.parametrize(
    ("layout", "answers"), [("csv", {}), ("toa5", {"timezone": '"UTC"', "zero": 412})]
)
def test_the_answered_settings_replay_as_the_true_ones_do(tmp_path, gatetwin, layout, answers):
    gatetwin("simulate", "-o", tmp_path, "--format", layout, *RECORD)
    [(gate, true)] = load_settings(tmp_path / "gatetwin.toml").gates.items()
    shutil.copy(resources.files("services") / "data" / "reference-leaf.npz", tmp_path / "leaf.npz")

    def replay(config, status=0):
        return gatetwin("replay", *true.files, "-c", config, "-g", gate, "--json", status=status)

    config = tmp_path / "new.toml"
    done = gatetwin("init", *true.files, "--surrogate", "leaf.npz", "-o", "new.toml", cwd=tmp_path)
    assert "quoin blocks" in done.stdout
    assert "still to be filled in" in replay(config, status=2).stderr
    config.write_text(answered(config.read_text(), installed=true.installed, **answers))
    assert load_settings(config).gates[gate].files == true.files
    assert replay(config).stdout == replay(tmp_path / "gatetwin.toml").stdout != ""


def test_the_time_zone_is_asked_for_only_if_the_times_carry_none(folder):
    assert "timezone" not in drafted(folder, "log.csv")[1]
    (folder / "log.csv").write_text(TABLE.format("2024-03-01 12:00:00"))
    assert drafted(folder, "log.csv", force=True)[1]["timezone"] == "?"


def test_guesses_are_marked_and_what_the_file_does_not_say_stays_open(folder):
    (folder / "log.csv").write_text(
        "time,Chamber,Tailwater (ft),AirTemp,Strain1\n2024-03-01 12:00:00,510,480,55,3.5\n"
    )
    text, gate = drafted(folder, "log.csv")
    assert [gate[key] for key in ("surrogate", "installed", "timezone")] == ["?"] * 3
    assert gate["columns"] == {
        "upstream_m": {"column": "Chamber", "unit": "?", "zero": "?"},
        "downstream_m": {"column": "Tailwater (ft)", "unit": "ft", "zero": "?"},
        "air_c": {"column": "AirTemp", "unit": "?"},
        "water_c": {"column": "?", "unit": "?"},
    }
    guesses = [line for line in text.splitlines() if line.startswith("# GUESS")]
    for name, line in zip(["Chamber", "Tailwater", "AirTemp"], guesses, strict=True):
        assert name in line


def test_an_ambiguous_file_is_settled_by_an_option_that_is_kept(folder):
    (folder / "log.csv").write_text(TABLE.format("01/02/2024 12:00"))
    with pytest.raises(InputError, match="--date-order"):
        drafted(folder, "log.csv")
    with pytest.raises(InputError, match="dmy, mdy or ymd"):
        drafted(folder, "log.csv", date_order="day")
    assert not (folder / "gatetwin.toml").exists()
    text, gate = drafted(folder, "log.csv", date_order="dmy", timezone="UTC-6")
    assert (gate["date_order"], gate["timezone"]) == ("dmy", "UTC-6")
    assert "2024-02-01" in text


def test_odd_names_survive(folder):
    log = folder / "Écluse [1] #2.csv"
    log.write_text(
        'time,"Upper ""A"" \\n (m)",Lower #1 (m),air_c,water_c\n2024-03-01T12:00:00Z,14,4,11,7\n'
    )
    text, _ = drafted(folder, log.name)
    text = answered(text, surrogate='"a.npz"', installed="2009-03-01", zero=0)
    (folder / "gatetwin.toml").write_text(text, encoding="utf-8")
    [gate] = load_settings(folder / "gatetwin.toml").gates.values()
    assert glob.glob(gate.files[0]) == [str(log)]
    assert gate.columns["upstream_m"].column == 'Upper "A" \\n (m)'


def test_nothing_is_overwritten_unasked(folder, gatetwin):
    config, log = folder / "gatetwin.toml", folder / "log.csv"
    config.write_text("mine")
    table = log.read_text()
    assert "--force" in gatetwin("init", log, status=2, cwd=folder).stderr
    assert "[gates.log]" in gatetwin("init", log, "-o", "-", cwd=folder).stdout
    with pytest.raises(InputError, match="one of the files to be read"):
        init([log], output=log, force=True)
    with pytest.raises(InputError, match=r"absent\.csv"):
        drafted(folder, "absent.csv", force=True)
    assert (config.read_text(), log.read_text()) == ("mine", table)
    assert "[gates.lower]" in drafted(folder, "log.csv", gate="lower", force=True)[0]
    assert sorted(folder.iterdir()) == [config, log]


def test_a_name_that_no_gate_can_have_is_refused(folder):
    with pytest.raises(InputError, match="--gate lower left"):
        drafted(folder, "log.csv", gate="lower left")


def test_real_logger_files_give_open_questions_and_no_levels(shared_data, folder):
    files = sorted((shared_data / "loggers").glob("*.dat"))
    readable = [file for file in files if not file.read_bytes().startswith(b'"TOB')]
    assert readable
    for file in readable:
        _, gate = drafted(folder, file, force=True)
        assert gate["timezone"] == gate["columns"]["upstream_m"]["column"] == "?"


def test_the_loads_of_a_field_file_are_guessed_as_its_settings_have_them(shared_data, folder):
    text, _ = drafted(folder, shared_data / "gate" / "field-1.dat")
    text = answered(
        text, surrogate='"a.npz"', installed=date(2009, 3, 1), timezone='"UTC"', zero=469
    )
    (folder / "gatetwin.toml").write_text(text)
    guessed = load_settings(folder / "gatetwin.toml").gates["field-1"].columns
    true = load_settings(shared_data / "gate" / "gatetwin.toml").gates["field-1"].columns
    assert guessed == dict(list(true.items())[:4])
