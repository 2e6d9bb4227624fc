import pytest

from schemas.errors import InputError
from services.studies.bridge.capacity import read_capacity


def read(tmp_path, text):
    (tmp_path / "r.csv").write_text(text)
    return read_capacity(tmp_path / "r.csv", pytest.fail)


@pytest.mark.parametrize(
    "text",
    [
        "damage,capacity\n0,1\n2.5,0.8\n40,0.35\n",
        "Pier 2\nCapacity (-);Note;Damage\n0,35;worst;40\n0,8;;2,5\n",
    ],
)
def test_a_curve_is_sorted_and_starts_at_the_sound_bridge(tmp_path, text):
    curve = read(tmp_path, text)
    assert (curve.damage.tolist(), curve.capacity.tolist()) == ([0, 2.5, 40], [1, 0.8, 0.35])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,100\n9,67", 'line 2, column capacity: "100" is not between 0 and 2'),
        ("0,1\n-1,0.9", 'line 3, column damage: "-1" is negative'),
        ("0,0\n9,0.3", 'line 3, column capacity: "0.3" is above the 0 at the lesser damage 0'),
        ("0,1\n3,0.9\n3,0.8", 'line 4, column damage: "3" has another capacity'),
        ("0,1\n3,weak", 'line 3, column capacity: "weak" is no number'),
        ("0,1", "no damage above 0"),
        ("1,1.2\n9,0.9", "none for damage 0"),
        ("", "Add a row for each damage"),
    ],
)
def test_a_wrong_curve_is_refused_with_its_place(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"damage,capacity\n{rows}\n")
