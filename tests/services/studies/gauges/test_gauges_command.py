import json

import msgspec
import pytest

from schemas.errors import InputError
from schemas.studies.gauges import GaugeStudy
from services.studies.gauges.job import run
from services.studies.gauges.summary import print_study
from services.studies.value.question import Options, ask


def test_the_choice_beats_random_ones_and_heeds_what_is_kept_and_barred(gatetwin, tmp_path, capsys):
    done = gatetwin(
        *["study", "gauges", "--count", 4, "--random", 10, "--life", 4, 8, "--lives", 2000],
        *["--keep", "quoin_web_girder4", "--without", "quoin_thrust_bay2,quoin_thrust_bay3"],
        *["--json", "--plot", tmp_path / "g.svg"],
    )
    study = msgspec.convert(json.loads(done.stdout), GaugeStudy)
    for layout in (study.chosen, study.median_random, study.best_random, study.everywhere):
        assert "quoin_web_girder4" in layout.gauges
        assert not {"quoin_thrust_bay2", "quoin_thrust_bay3"} & set(layout.gauges)
        assert layout.sound_rmse_cm.mean < layout.rmse_cm.mean
    assert (len(set(study.chosen.gauges)), len(study.everywhere.gauges)) == (4, 44)
    assert study.beaten == 10
    assert study.chosen.rmse_cm.mean < 0.6 * study.median_random.rmse_cm.mean
    assert "quoin_web_girder4" in (tmp_path / "g.svg").read_text()
    print_study(study)
    assert "better than 10 of 10 random ones" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("count", "keep", "without", "message"),
    [
        (46, [], [], "only 46 positions"),
        (1, ["quoin_post_bay1"], [], "none is left to choose"),
        (8, ["quoin_post_bay1"], ["quoin_post_bay1"], "in both --keep and --without"),
        (8, [], ["pintle"], "--without 'pintle': the surrogate has no such gauge"),
    ],
)
def test_an_impossible_choice_is_refused(count, keep, without, message):
    with pytest.raises(InputError, match=message):
        run(ask(Options(), pytest.fail), count, keep, without, 10, pytest.fail)
