import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.errors import InputError
from schemas.limits import MAX_GAUGES, MAX_MESSAGE_BYTES
from schemas.messages import Event, Reading
from services.decoding import decode_message, group_by_gate

READING = {"gate": "a", "time": "2026-03-01T12:00:15Z", "strain": {"S01": -212.4, "S02": None}}
REPAIR = {"gate": "a", "time": "2026-03-02T00:00:00Z", "event": "repair"}


def encoded(value):
    return json.dumps(value).encode()


def test_one_item_or_a_list_of_both_kinds():
    (reading,) = decode_message(encoded(READING))
    assert reading.strain == READING["strain"]
    assert [type(item) for item in decode_message(encoded([REPAIR, READING]))] == [Event, Reading]
    assert decode_message(b" []") == []
    assert decode_message(b"\xef\xbb\xbf" + encoded([READING])) == [reading]


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (b"", ["empty"]),
        (b'{"gate": "a"', ["not valid JSON"]),
        (b'{"gate": "\xff"}', ["UTF-8"]),
        (b"7", ["not a JSON object"]),
        (b"[" * 100_000, ["nested too deeply"]),
        (encoded([READING, [READING]]), ["Item 2 of 2", "not a JSON object"]),
        (encoded({**READING, "air_c": float("nan")}), ["air_c", "send null"]),
        (encoded({**READING, "air_c": -float("inf")}), ["air_c", "send null"]),
        (encoded(READING).replace(b"null", b"1e999"), ["strain.S02", "finite"]),
        (encoded([READING, {**READING, "strain": {"S7": "5"}}]), ["Item 2 of 2", "strain.S7"]),
        (encoded({**READING, "time": "2026-03-01T12:00:15"}), ["`time`", "Z or an offset"]),
        (encoded({**READING, "time": "1 March"}), ["`time`", "2026-03-01T12:00:15Z"]),
        (encoded({**READING, "time": "0001-01-01T00:00:00+05:00"}), ["`time`", "year"]),
        (encoded({**READING, "gate": "lower left"}), ["`gate`", "letters"]),
        (encoded({**READING, "upstream": 3}), ["`upstream`", "Did you mean `upstream_m`"]),
        (encoded({**READING, "version": 2}), ["`version`"]),
        (encoded({"gate": "a", "time": READING["time"]}), ["missing", "`strain`"]),
        (encoded({**REPAIR, "event": "inspection"}), ["needs `gap_cm` or `rating`"]),
        (encoded({**REPAIR, "event": "painted"}), ["`event`", "painted"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_refusal_names_the_item_and_the_field(raw, words):
    with pytest.raises(InputError) as refusal:
        decode_message(raw)
    assert all(word in str(refusal.value) for word in words), refusal.value


def test_limits_on_size():
    with pytest.raises(InputError, match="in parts"):
        decode_message(b" " * (MAX_MESSAGE_BYTES + 1))
    sparse = [{**READING, "strain": {f"S{number}": 0}} for number in range(MAX_GAUGES + 1)]
    with pytest.raises(InputError, match="different gauges"):
        decode_message(encoded(sparse))
    with pytest.raises(InputError, match="readings times its gauges"):
        decode_message(encoded(sparse[:-1] * 2))


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
)


@given(st.sampled_from([READING, REPAIR]), st.sampled_from([*READING, "event", "air_c"]), VALUES)
def test_any_value_in_any_field_is_taken_or_refused_with_a_reason(item, field, value):
    try:
        runs = group_by_gate(decode_message(encoded([{**item, field: value}])))
    except InputError as refusal:
        assert str(refusal).startswith(("Item 1 of 1", "The message"))
    else:
        assert len(runs) == 1


def test_grouping_keeps_each_gates_order():
    def reading(gate, value):
        return {**READING, "gate": gate, "strain": {"S01": value}}

    items = [reading("a", 1), reading("b", 2), reading("a", 3), REPAIR, REPAIR, reading("a", None)]
    runs = group_by_gate(decode_message(encoded(items)))

    assert [gate for gate, _ in runs] == ["a", "a", "a", "a", "b"]
    assert runs[0][1].strain_ue.tolist() == [[1], [3]]
    assert runs[1][1].event == runs[2][1].event == "repair"
    assert np.isnan(runs[3][1].strain_ue).all()
    assert runs[4][1].strain_ue.tolist() == [[2]]
