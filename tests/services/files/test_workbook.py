import pytest

from schemas.errors import InputError
from tests.services.files.loggers import MOMENTS, NAMES, VALUES, Logger, assert_holds
from tests.services.files.workbooks import xlsx

ROWS = [[moment, *row] for moment, row in zip(MOMENTS, VALUES.tolist(), strict=True)]


@pytest.fixture
def logger(tmp_path):
    return Logger(tmp_path)


def test_a_workbook_gives_the_readings_of_its_cells(logger):
    assert_holds(logger.read(xlsx(Data=[["Lower left"], [], NAMES, *ROWS])))
    assert logger.warnings == []


def test_the_fullest_sheet_is_read_and_named(logger):
    assert_holds(logger.read(xlsx(Notes=[["Logged by", "CR6"]], Data=[NAMES, *ROWS])))
    assert ['"Data"' in warning for warning in logger.warnings] == [True]


def test_numbers_do_not_depend_on_the_settings_for_text(logger):
    book = xlsx(Data=[NAMES, *([*row[:-1], 1.234] for row in ROWS)])
    assert set(logger.read(book, decimal=",", encoding="cp1251").strain_ue[:, -1]) == {1.234}


def test_a_fault_is_placed_by_the_number_of_its_row(logger):
    logger.read(xlsx(Data=[[], NAMES, ROWS[0], [*ROWS[1][:-1], "loose\nwire"], *ROWS[2:]]))
    assert 'line 4, column S3: "loose wire"' in logger.warnings[0]


def test_a_cut_workbook_is_refused(logger):
    with pytest.raises(InputError, match="damaged"):
        logger.read(xlsx(Data=[NAMES, *ROWS])[:-200])
