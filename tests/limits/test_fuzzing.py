"""A short seeded selection of the campaign, and each fault that the campaign found."""

import io

import numpy as np
import pyarrow as pa
import pytest

from schemas.errors import InputError
from schemas.state.codec import decode_part, encode_part
from services.decoding import decode_message
from services.estimates.saved import from_saved
from services.evaluation.truth import read_truth
from services.files.block import ignore
from services.files.description import describe_files
from services.inspections.records import read_records
from services.inspections.source import load_wear
from services.settings import load_settings
from services.surrogates import load_surrogate
from tests.limits import samples
from tests.limits.capped import model
from tests.limits.fuzzing import READERS, attempt

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SEEDS = dict.fromkeys(("logger_text", "logger_parquet", "runs_table", "surrogate"), 15)
SEEDS |= {"logger_workbook": 2, "known_readings": 5, "commands": 5, "settings": 100, "message": 500}


@pytest.fixture
def file(tmp_path):
    def write(content):
        (path := tmp_path / "input").write_bytes(content)
        return path

    return write


@pytest.mark.parametrize("name", READERS)
def test_only_a_result_or_a_refusal_comes_out(name, tmp_path):
    outcomes = {attempt(name, seed, tmp_path) for seed in range(SEEDS.get(name, 40))}
    # Input that is always refused at the door would try nothing.
    assert True in outcomes or name == "logger_workbook"


@pytest.mark.parametrize("kind", [pa.timestamp("ms"), pa.date32(), pa.duration("s")])
def test_a_parquet_time_beyond_the_calendar_is_no_time(file, kind):
    far = pa.array([2**31 - 1 if kind == pa.date32() else 2**62] * 40, kind)
    path = file(samples.parquet({"far": far} | samples.logger_columns()))
    assert describe_files([path], warn=ignore).rows == 40


@pytest.mark.parametrize("more", [{}, {"list": [[1.0]] * 40}], ids=["flat", "with a list"])
def test_damaged_metadata_of_a_parquet_column_end_no_process(file, more):
    raw = samples.parquet({"time": ["2024-01-31 10:00"] * 40} | more, store_schema=False)
    # In the schema, the column's type (Thrift field 1) turns from text to boolean.
    text = b"\x15\x0c\x25\x02\x18\x04time"
    assert raw.count(text) == 1
    damaged = raw.replace(text, b"\x15\x00" + text[2:])
    # Without the annotation "string", which would be refused beside that type.
    annotation = b"time\x25\x00\x4c\x1c\x00\x00"
    assert damaged.count(annotation) == 1
    damaged = damaged.replace(annotation, b"time")
    footer_bytes = int.from_bytes(damaged[-8:-4], "little") - 6
    with pytest.raises(InputError, match="damaged"):
        describe_files(
            [file(damaged[:-8] + footer_bytes.to_bytes(4, "little") + b"PAR1")], warn=ignore
        )


def test_a_huge_number_for_a_time_is_no_time(file):
    with pytest.raises(InputError, match="no date and time"):
        read_truth(file(b"time,gap_cm\n1e308,1\n1e308,2\n"), {}, None, warn=ignore)


def test_a_huge_measurement_is_no_number(file):
    records = read_records(file(b"asset,depth\na,1\nb,1e308\n"), ["depth"], ignore)
    with pytest.raises(InputError, match="line 3, column depth"):
        records.numbers("depth")


@pytest.mark.parametrize(
    "content",
    [b"1,2,3\n0,1,2\n0,0,1\n".replace(b"3", b"9" * 5_000), b"[[1e308,1e308],[0,1]]"],
    ids=["digits", "sum"],
)
def test_a_huge_entry_of_a_matrix(file, content):
    with pytest.raises(InputError, match="number"):
        load_wear(file(content), None)


def test_a_refusal_of_settings_stays_short(file):
    with pytest.raises(InputError, match="not a time zone") as refusal:
        load_settings(file(b'[gates.g]\ntimezone = "' + b"x" * 4_000 + b'"\n'))
    assert len(str(refusal.value)) < 1_000


@pytest.mark.parametrize(("name", "value"), [("weights", 1e308), ("parameters", 700.0)])
def test_a_surrogate_whose_numbers_overflow_is_damaged(file, name, value):
    values = np.load(io.BytesIO(samples.surrogate()))[name]
    values.flat[0] = value
    with pytest.raises(InputError, match="damaged"):
        load_surrogate(file(model(**{name: samples.npy(values)})))


def test_a_stored_array_of_no_known_type_is_damaged():
    with pytest.raises(InputError, match="damaged"):
        decode_part(encode_part(np.ones(2)).replace(b"<f8", b"08,"), np.ndarray)


def test_a_field_given_twice():
    with pytest.raises(InputError, match="strain"):
        decode_message(b'{"gate": "g", "strain": {"a": "x"}, "strain": 5}')


def test_an_estimate_at_the_end_of_the_calendar(file):
    line = samples.estimates_text().replace(b'"time":"20', b'"time":"99')
    with pytest.raises(InputError, match=r"line 1.*year"):
        from_saved([file(line)])
