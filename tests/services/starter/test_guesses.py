import pytest

from services.starter.guesses import Candidate, propose


def columns_of(choices):
    return [choice.column and choice.column.name for choice in choices.values()]


def levels(*columns):
    candidates = [Candidate(name, "ft", middle) for name, middle in columns]
    return columns_of(propose(candidates, ()).loads)[:2]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ([("Tailwater", 480), ("Chamber", 495)], ["Chamber", "Tailwater"]),
        ([("Chamber", 495), ("UpperPool_Avg", 515)], ["UpperPool_Avg", "Chamber"]),
        ([("Chamber", 495), ("Pool", 515)], ["Pool", "Chamber"]),
        ([("Chamber", 495), ("Pool", 480)], ["Chamber", "Pool"]),
        ([("DS_Level", 20), ("US_Level", 5), ("US_Level_Max", 9)], ["US_Level", "DS_Level"]),
        ([("Chamber", 495), ("Tailwater", 480), ("GateTravel", 30)], ["Chamber", "Tailwater"]),
        # Either of the lock's gates may be meant.
        ([("Upper", 515), ("Chamber", 495), ("Lower", 480)], [None, None]),
        ([("Rain", 1), ("Snow", 2)], [None, None]),
        ([("Chamber", None), ("Pool", 515)], [None, None]),
    ],
)
def test_levels(columns, expected):
    assert levels(*columns) == expected


def test_a_declared_unit_overrules_a_name():
    columns = [
        Candidate("Water_Density", "g/cm3"),
        Candidate("AirPressure", "kPa"),
        Candidate("PTemp_C", "Deg C"),
        Candidate("AirTC_Avg", "Deg C"),
        Candidate("WaterLevel", ""),
    ]
    assert columns_of(propose(columns, ()).loads) == [None, None, "AirTC_Avg", None]


@pytest.mark.parametrize(
    ("name", "unit", "expected"),
    [("Chamber", "feet", "ft"), ("Chamber_ft_Avg", "", "ft"), ("Chamber", "", None)],
)
def test_a_unit_comes_from_the_header_or_the_name_and_never_from_values(name, unit, expected):
    assert Candidate(name, unit, 495).unit_of("level") == expected


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["B_Avg", "RECORD", "a", "B_Max"], ["a", "B_Avg"]),
        (["RECORD", "BattV", "Strain(1)", "Strain(2)"], ["Strain(1)", "Strain(2)"]),
        (["RECORD", "ch1", "ch2"], ["ch1", "ch2"]),
        (["Strain(1)", "Strain(2)", "Strain(3)"], [None, None]),
        (["B", "Strain(1)", "Strain(2)"], [None, "B"]),
    ],
)
def test_gauges_go_by_name_and_by_place_only_if_their_number_fits(names, expected):
    proposal = propose([Candidate(name, "") for name in names], ("A", "B"))
    assert columns_of(proposal.gauges) == expected
