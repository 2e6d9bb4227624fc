"""`ratings gamma`: each asset's class and remaining life, for people and as JSON."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from schemas.errors import InputError
from schemas.messages import Spread
from schemas.settings.wear import GammaSettings
from services.files.block import Warn
from services.inspections.display import print_table
from services.inspections.measurements import Asset
from twin.arrays import Floats
from twin.prognosis.gamma import GammaBelief, elicit, mean_first_passage_years, prior_belief
from twin.ratings.measured import learn, learn_as_the_paper, remaining_life, surprise, survival

_HORIZONS_YEARS = (1, 5, 10)
_SURPRISING = 1e-3


class ClassOutlook(Struct, kw_only=True):
    probability: float
    shape_per_year: float
    # The inverse of the scale is gamma distributed with this shape and rate.
    shape: float
    rate: float
    scale: float
    # Mean first passages at that scale: from new, and from the last measurement.
    life_years: float
    remaining_years: float


class AssetOutlook(Struct, kw_only=True):
    asset: str
    time: str
    measurement: float
    likeliest_class: str
    classes: dict[str, ClassOutlook]
    rul_years: Spread
    # By the years after the last measurement.
    failure_probability: dict[int, float]


class Lifetimes(Struct, kw_only=True):
    threshold: float
    measurement_error: float
    # The shortest median remaining life first.
    assets: list[AssetOutlook]


def foresee(
    assets: list[Asset],
    experts: GammaSettings,
    threshold: float,
    initial: float,
    paper: bool,
    warn: Warn,
) -> Lifetimes:
    outlooks, surprising, span = [], [], threshold - initial
    for asset in assets:
        try:
            prior = prior_belief(replace(experts, evidence=asset.evidence), span)
        except InputError as error:
            raise InputError(f"{asset.place}, asset {asset.name}: {error}") from None
        if surprise(prior, asset.measured) < _SURPRISING:
            surprising.append(asset)
        belief, distance = learn(prior, asset.measured), threshold - asset.damage
        if paper:
            belief = learn_as_the_paper(prior, _scales(experts, span), asset.measured)
        outlook = AssetOutlook(
            asset=asset.name,
            time=asset.time,
            measurement=asset.damage,
            likeliest_class=belief.classes[belief.probability.argmax()],
            classes=_classes(belief, span, distance),
            rul_years=remaining_life(belief, distance),
            failure_probability={
                years: 1 - survival(belief, distance, years) for years in _HORIZONS_YEARS
            },
        )
        outlooks.append(outlook)
    if surprising:
        warn(
            f"{surprising[0].place}: asset {surprising[0].name} grows faster or slower than any "
            f"class explains ({len(surprising):,} of {len(assets):,} assets do). Check "
            "--lifetimes, --threshold, --initial and the units."
        )
    outlooks.sort(key=lambda outlook: outlook.rul_years.p50)
    return Lifetimes(
        threshold=threshold, measurement_error=assets[0].measured.error, assets=outlooks
    )


def _scales(experts: GammaSettings, span: float) -> Floats:
    levels = [span * level for level in experts.levels]
    return np.array([elicit(levels, ages) for ages in experts.lifetimes_years.values()])[:, 1]


def _classes(belief: GammaBelief, span: float, distance: float) -> dict[str, ClassOutlook]:
    classes = {}
    for index, name in enumerate(belief.classes):
        per_year, scale = float(belief.shape_per_year[index]), float(belief.scale[index])
        classes[name] = ClassOutlook(
            probability=float(belief.probability[index]),
            shape_per_year=per_year,
            shape=float(belief.shape[index]),
            rate=float(belief.rate[index]),
            scale=scale,
            life_years=mean_first_passage_years(per_year, scale, span),
            remaining_years=(
                mean_first_passage_years(per_year, scale, distance) if distance > 0 else 0.0
            ),
        )
    return classes


def print_lifetimes(result: Lifetimes) -> None:
    def years(value: float) -> str:
        return f"{value:.1f}" if value >= 1 else f"{value:.2g}"

    print(
        f"{len(result.assets):,} asset(s), which fail at {result.threshold:g}. A measurement errs "
        f"by {result.measurement_error:.2g}."
    )
    print_table(
        "Probability of each class, and years from the last measurement to failure",
        [
            "Asset",
            "Time",
            "Damage",
            *result.assets[0].classes,
            "Median",
            "90% interval",
            "Fails in 10",
        ],
        (
            [
                one.asset,
                one.time,
                f"{one.measurement:g}",
                *(f"{each.probability:.2f}" for each in one.classes.values()),
                years(one.rul_years.p50) if one.rul_years.p95 else "failed",
                f"{years(one.rul_years.p05)} to {years(one.rul_years.p95)}"
                * bool(one.rul_years.p95),
                f"{one.failure_probability[10]:.0%}",
            ]
            for one in result.assets
        ),
    )
