import os
from functools import partial

import pytest

from schemas.errors import InputError
from services.studies.workers import process_map


def test_results_keep_their_order_when_the_function_changes():
    with process_map(2) as map_:
        assert list(map_(partial(pow, 2), range(20))) == [2**power for power in range(20)]
        assert list(map_(abs, [-3, 1, -2])) == [3, 1, 2]


def test_a_worker_that_ends_gives_a_message():
    with pytest.raises(InputError, match="Lower --processes"), process_map(2) as map_:
        list(map_(os._exit, [1]))
