"""The surrogate's file, and the one that is shipped."""

import errno
import json
import os
from contextlib import suppress

import numpy as np
import pytest

from schemas.errors import InputError
from services.surrogates import check_destination, load_stored, load_surrogate, save_surrogate
from tests.twin.surrogate.toy import toy_runs, trained
from twin.structure.reference import LONGEST_GAP_CM, reference_leaf, reference_runs
from twin.surrogate.assessment import assess, runs_outside, runs_repeated


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "gate.npz"
    save_surrogate(trained().surrogate, path, trained().report)
    return path


def answers(surrogate):
    runs = toy_runs(3, 1)
    return [
        surrogate.gauges,
        surrogate.gap_resolution_cm,
        surrogate.truncation_variance.tolist(),
        surrogate.predict(runs.gap_cm, runs.loads).tolist(),
        surrogate.strain_along_gap(runs.loads[0], runs.gap_cm).tolist(),
        surrogate.error_root(runs.gap_cm[0], runs.loads[0]).tolist(),
    ]


def rewrite(path, header=(), **changes):
    """Saves the file again with plain NumPy. A change takes an array, and None removes it."""
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    text = json.dumps(json.loads(arrays["header"].tobytes()) | dict(header))
    arrays["header"] = np.frombuffer(text.encode(), dtype=np.uint8)
    for name, change in changes.items():
        array = arrays.pop(name)
        if change is not None:
            arrays[name] = change(array)
    np.savez(path, **arrays)


def test_a_loaded_surrogate_answers_to_the_last_digit_as_the_saved_one(path):
    stored = load_stored(path)
    assert answers(stored.surrogate) == answers(trained().surrogate)
    assert stored.report == trained().report
    assert list(path.parent.iterdir()) == [path]


def test_gates_share_a_surrogate_until_its_file_is_replaced(path):
    assert load_surrogate(path) is load_surrogate(str(path))
    save_surrogate(load_surrogate(None), path)
    assert load_surrogate(path).gauges == reference_leaf().gauges


def test_a_newer_file_asks_for_an_upgrade_whatever_else_has_changed(path):
    rewrite(path, {"version": 2, "gauges": {"a": 1}}, weights=None)
    with pytest.raises(InputError, match=r"gate\.npz: .* version 2.* Upgrade gatetwin"):
        load_surrogate(path)


def test_fields_added_within_a_version_are_ignored(path):
    rewrite(path, {"author": "someone"})
    assert answers(load_surrogate(path)) == answers(trained().surrogate)


@pytest.mark.parametrize(
    "change",
    [
        {"weights": None},
        {"weights": lambda array: array[1:]},
        {"weights": lambda array: array * np.nan},
        {"weights": lambda array: array.astype(object)},
        {"gap_cm": lambda array: array[::-1]},
        {"variance_factors": lambda array: -array},
        {"header": {"gauges": ["a"]}},
    ],
)
def test_arrays_that_do_not_belong_together_are_refused(path, change):
    rewrite(path, **change)
    with pytest.raises(InputError, match=r"gate\.npz: the surrogate is damaged"):
        load_surrogate(path)


def test_a_file_cut_short_is_refused_and_a_changed_byte_is_never_misread(path):
    content, expected = path.read_bytes(), answers(trained().surrogate)
    # The archive's directory is at its end, and has no checksum of its own.
    for at in [*range(2, len(content), 397), *range(len(content) - 700, len(content), 5)]:
        cut, changed = path.with_name(f"cut{at}"), path.with_name(f"changed{at}")
        cut.write_bytes(content[:at])
        with pytest.raises(InputError, match="damaged"):
            load_surrogate(cut)
        changed.write_bytes(content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :])
        with suppress(InputError):
            assert answers(load_surrogate(changed)) == expected


def test_other_files_are_told_from_a_damaged_surrogate(path):
    rewrite(path, {"format": "another-program"})
    np.savez(arrays := path.with_name("arrays.npz"), x=np.arange(3))
    (table := path.with_name("runs.csv")).write_text("gap_cm,upstream_m\n")
    for other in (path, arrays, table):
        with pytest.raises(InputError, match="not a gatetwin surrogate"):
            load_surrogate(other)
    for absent in (path.with_name("absent.npz"), path.parent):
        with pytest.raises(InputError, match="cannot read the surrogate"):
            load_surrogate(absent)


def test_a_full_disk_leaves_the_old_file_whole(path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match="No space left"):
        save_surrogate(load_surrogate(None), path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_only_a_surrogate_or_what_is_left_of_one_may_be_replaced(path):
    check_destination(path)
    path.write_bytes(path.read_bytes()[:100])
    check_destination(path)
    np.savez(path, results=np.arange(3))
    (notes := path.with_name("notes.npz")).write_text("Not an archive at all")
    for other in (path, notes, path.parent):
        with pytest.raises(InputError, match="is not a surrogate"):
            check_destination(other)


def test_the_shipped_surrogate_agrees_with_the_finite_element_leaf():
    surrogate, runs = load_surrogate(None), reference_runs(500, seed=1)
    assert surrogate.gauges == reference_leaf().gauges
    assert surrogate.gap_range_cm == (0, LONGEST_GAP_CM)
    assert (runs_repeated(surrogate, runs), runs_outside(surrogate, runs)) == (0, 0)
    accuracy = assess(surrogate, runs)
    remedy = "rebuild it: gatetwin surrogate reference -o services/data/reference-leaf.npz"
    assert accuracy.overall.rmse_ue < 0.1, remedy
    assert accuracy.calibration == "calibrated", remedy
