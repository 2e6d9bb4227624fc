"""`ratings calibrate` and `ratings weibull`: laws of wear that are fitted to a matrix."""

import sys

import numpy as np
from msgspec import Struct

from schemas.errors import InputError
from schemas.messages import Spread
from schemas.settings.wear import GrowthSettings
from services.cli.console import progress_bar
from services.files.block import Warn
from services.inspections.display import print_cells, print_matrix, print_table
from services.inspections.matrices import Matrix
from twin.ratings import RatingScale
from twin.ratings.calibration import calibrate
from twin.ratings.lifetime import failed_by_year, fit_weibull, mean_life_years

_LONGEST_LIFE_YEARS = 10_000
_REPORTS_IN_A_LOG = 10
_LEAST_FAILED = 0.5


class Calibrated(Struct, kw_only=True):
    source: str
    ratings: list[str]
    limits_cm: list[float]
    growth: GrowthSettings
    target: list[list[float]]
    model_transition: list[list[float]]
    misfit: float
    largest_difference: float
    # The part of the misfit that lies in moves past the next rating.
    misfit_of_skips: float
    target_life_years: float
    life_years: Spread
    seed: int
    settings: str = ""


class Weibull(Struct, kw_only=True):
    source: str
    years: int
    shape: Spread
    scale_years: Spread
    error: Spread
    least_squares: dict[str, float]


def _life_years(matrix: Matrix) -> float:
    stays = matrix.values.diagonal()[:-1]
    if stays.max() > 1 - 1e-12 or mean_life_years(matrix.values) > _LONGEST_LIFE_YEARS:
        cause = f"is hardly ever left, so a life would last over {_LONGEST_LIFE_YEARS:,} years."
        raise matrix.fault(int(stays.argmax()), f"{cause} Give it transitions, or merge it.")
    return mean_life_years(matrix.values)


def calibrate_matrix(
    matrix: Matrix, scale: RatingScale, stages: int, evaluations: int, paper: bool, seed: int
) -> Calibrated:
    target, life_years, limits_cm = matrix.values, _life_years(matrix), list(scale.limits_cm)
    if len(target) != len(scale.ratings):
        limits_cm = np.linspace(0, scale.failure_gap_cm, len(target))[1:].tolist()
    if limits_cm[0] <= 2:
        raise InputError(
            f"The first band ends at {limits_cm[0]:g} cm, and growth starts from 1 cm. Give the "
            "gate's limits_cm and failure_gap_cm in centimetres."
        )
    bar = progress_bar()
    bar.disable = not sys.stderr.isatty()
    with bar:
        task = bar.add_task("Annealing", total=evaluations)

        def progress(tried: int, misfit: float) -> None:
            bar.update(task, completed=tried, description=f"Annealing, misfit {misfit:.5f}")
            if bar.disable and (tried == 1 or tried % -(-evaluations // _REPORTS_IN_A_LOG) == 0):
                print(f"Model {tried:,} of {evaluations:,}: misfit {misfit:.5f}", file=sys.stderr)

        result = calibrate(
            target,
            limits_cm,
            stages=stages,
            evaluations=evaluations,
            match_life=not paper,
            seed=seed,
            progress=progress,
        )
    difference = result.transition - target
    lives = result.life_years
    return Calibrated(
        source=matrix.source,
        ratings=matrix.ratings,
        limits_cm=limits_cm,
        growth=result.growth,
        target=target.tolist(),
        model_transition=result.transition.tolist(),
        misfit=result.misfit,
        largest_difference=float(np.abs(difference).max()),
        misfit_of_skips=float((np.triu(difference, 2) ** 2).sum()),
        target_life_years=life_years,
        life_years=Spread(float(lives.mean()), *np.percentile(lives, [5, 50, 95]).tolist()),
        seed=seed,
    )


def print_calibrated(result: Calibrated) -> None:
    limits = ", ".join(f"{limit:g}" for limit in result.limits_cm)
    print(f"Fitted to {result.source}, with ratings that change at {limits} cm")
    print_matrix("The model's one-year matrix", result.ratings, result.model_transition)
    print_cells(
        "Minus the target",
        result.ratings,
        lambda i, j: f"{result.model_transition[i][j] - result.target[i][j]:+.4f}" * (j >= i),
    )
    life = result.life_years
    print(
        f"\nMisfit (sum of squares): {result.misfit:.5f}. Of that, {result.misfit_of_skips:.5f} is "
        "in skipped ratings, which a continuous gap can hardly give.\n"
        f"Largest difference: {result.largest_difference:.4f}\n"
        f"Mean life: {life.mean:.1f} years (90% of lives: {life.p05:.1f} to {life.p95:.1f}). The "
        f"target's is {result.target_life_years:.1f}."
    )


def weibull_of(matrix: Matrix, years: int, warn: Warn) -> Weibull:
    life_years, failed = _life_years(matrix), failed_by_year(matrix.values, years)
    if np.count_nonzero((failed > 1e-4) & (failed < 1 - 1e-4)) < 3:
        raise InputError(
            f"{matrix.source}: the mean life is {life_years:.1f} years, and fewer than three of "
            f"the first {years} see failures. Check the matrix, or give more --years."
        )
    if failed[-1] < _LEAST_FAILED:
        warn(f"only {failed[-1]:.0%} fail within {years} years. Give more --years.")
    fit = fit_weibull(failed)
    return Weibull(
        source=matrix.source,
        years=years,
        shape=fit.shape,
        scale_years=fit.scale_years,
        error=fit.error,
        least_squares={
            "shape": fit.least_squares_shape,
            "scale_years": fit.least_squares_scale_years,
        },
    )


def print_weibull(result: Weibull) -> None:
    print(f"Fitted to the first {result.years} years under {result.source}")
    rows = [
        ("Shape", result.shape, 3, f"{result.least_squares['shape']:.3f}"),
        ("Scale, years", result.scale_years, 1, f"{result.least_squares['scale_years']:.1f}"),
        ("Error", result.error, 4, ""),
    ]
    print_table(
        "Weibull law of the age at failure",
        ["", "Mean", "5%", "95%", "Least squares"],
        (
            [name, *(f"{value:.{digits}f}" for value in (of.mean, of.p05, of.p95)), least]
            for name, of, digits, least in rows
        ),
    )
    print("\nThe intervals are of this curve's fit. They leave out any doubt about the matrix.")
    if result.shape.p05 <= 1:
        print("The shape is not clearly above 1, so repair at a fixed age would not pay.")
