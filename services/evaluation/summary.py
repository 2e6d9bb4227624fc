"""An evaluation's result, for people."""

from collections.abc import Iterator, Mapping, Sequence

from rich.table import Column, Table

from services.cli.console import stdout
from services.evaluation.result import LifeResult, Result
from twin.evaluation.scores import GapScore, RulScore, Score

_LIVES_LISTED = 12
_LIFE_KEY = (
    "Error, bias and width are medians, as shares of the true remaining life. A bias above zero "
    "promises too much. Covered: the truth lies in the 90% interval."
)


def print_result(result: Result) -> None:
    console = stdout()
    for line in _life_lines(result.lives):
        console.print(line)
    lasting = {name: score for name, score in result.models.items() if score.rul}
    if lasting:
        console.print("", _life_table(lasting), _LIFE_KEY, sep="\n")
        console.print("", _stage_table(lasting), sep="\n")
        console.print(
            f"Alpha-lambda: the lives whose median is then within {result.alpha:.0%} of the truth. "
            f"Horizon: for how long before failure it stays within {result.alpha:.0%} of the whole "
            "life."
        )
    for name, score in result.models.items():
        if not score.rul and score.outlived_estimates:
            console.print(
                f"The truth has already outlasted the 90% interval of {score.outlived_estimates:,} "
                f"remaining lives of {name}."
            )
    if gaps := {name: score.gap for name, score in result.models.items() if score.gap}:
        console.print("", _gap_table(gaps), sep="\n")


def _life_lines(lives: Sequence[LifeResult]) -> Iterator[str]:
    for life in lives[:_LIVES_LISTED]:
        if life.failed is None:
            fate = (
                f"never reaches failure ({life.longest_gap_cm:g} of {life.failure_gap_cm:g} cm by "
                f"{life.end:%Y-%m-%d}), so its remaining life is not scored"
            )
        else:
            fate = f"fails on {life.failed:%Y-%m-%d}, after {life.life_years:.1f} years"
        yield f"Gate {life.gate}, from {life.start:%Y-%m-%d}: {fate}."
    if rest := lives[_LIVES_LISTED:]:
        standing = sum(life.failed is None for life in rest)
        yield f"And {len(rest):,} more lives, of which {standing:,} never reach failure."


def _table(title: str, *headers: str) -> Table:
    figures = (Column(header, justify="right") for header in headers)
    return Table(Column(title, overflow="fold"), *figures, box=None, pad_edge=False)


def _life_table(scores: Mapping[str, Score]) -> Table:
    table = _table("Remaining life", "Estimates", "Error", "Bias", "Covered", "Width", "CRPS")
    for name, score in scores.items():
        assert score.rul is not None
        table.add_row(
            name,
            f"{score.rul.estimates:,}",
            f"{score.rul.median_relative_error:.0%}",
            f"{score.rul.median_relative_bias:+z.0%}",
            f"{score.rul.coverage:.0%}",
            f"{score.rul.median_relative_width:.0%}",
            f"{score.rul.crps_years:.1f} years",
        )
    return table


def _stage_table(scores: Mapping[str, Score]) -> Table:
    def accuracy(rul: RulScore | None) -> str:
        if rul is None:
            return "no estimate"
        return f"{round(rul.within_alpha * rul.estimates)} of {rul.estimates}"

    stages = [f"At {stage.share_of_life:.0%}" for stage in next(iter(scores.values())).stages]
    table = _table("Alpha-lambda", *stages, "Horizon")
    for name, score in scores.items():
        horizon = f"{score.prognostic_horizon_years or 0:.1f} years"
        table.add_row(name, *(accuracy(stage.rul) for stage in score.stages), horizon)
    return table


def _gap_table(scores: Mapping[str, GapScore]) -> Table:
    table = _table("Gap", "Estimates", "RMSE", "Bias", "Covered", "Width", "CRPS")
    # The methods of prognosis all start from the same gap.
    alike = len(scores) > 1 and len(set(scores.values())) == 1
    for name, gap in {"all": next(iter(scores.values()))}.items() if alike else scores.items():
        table.add_row(
            name,
            f"{gap.estimates:,}",
            f"{gap.rmse_cm:.1f} cm",
            f"{gap.bias_cm:+z.1f} cm",
            f"{gap.coverage:.0%}",
            f"{gap.median_width_cm:.1f} cm",
            f"{gap.crps_cm:.1f} cm",
        )
    return table
