"""The bridge study's result, for people."""

import math
from collections.abc import Iterator

from schemas.messages import Spread
from schemas.studies.bridge import BridgeStudy, Layout
from schemas.studies.value import Amount
from services.cli.console import stdout
from services.inspections.display import print_table

METHOD_NAMES = {"laplace": "Laplace", "mcmc": "MCMC"}

_SOURCES = {"all": "identified from accelerations", "errors": "with identified errors"}


def print_study(study: BridgeStudy) -> None:
    console = stdout()
    console.print(
        f"A simulated two-span bridge under {study.damage}.\nA failure costs "
        f"{study.failure_cost:,.12g}, discounted at {100 * study.discount_rate:g}% a year."
    )
    print_table(
        f"The model, with the capacity of {study.capacity_file or 'its own stresses'}",
        ["Damage", "Capacity", *(f"f{mode} (Hz)" for mode in range(1, 7))],
        (
            [f"{one.damage:g}", f"{one.capacity:.3f}", *(f"{hz:.3f}" for hz in one.frequencies_hz)]
            for one in study.states
        ),
    )
    console.print(f"P(damage > 9 at year 50): {study.severe_probability:.2%} at each place.")
    for layout in study.layouts:
        _print_example(layout)

    # Enough places for three figures of the cost of doing nothing.
    places = max(0, 2 - math.floor(math.log10(max(study.no_repair_cost.mean, 1e-6))))

    def money(amount: Amount) -> str:
        return f"{amount.mean:z,.{places}f} ± {amount.error:,.{places}f}"

    print_table(
        "Without monitoring",
        ["Cost ratio", "Threshold", "Repair", "Cost", "VPPI"],
        (
            [
                f"{one.cost_ratio:g}",
                _threshold(one.threshold),
                "never" if one.repair_year is None else f"year {one.repair_year}",
                money(one.cost),
                money(one.vppi),
            ]
            for one in study.decisions
        ),
    )
    source = _SOURCES.get(study.identify, "with noise")
    compared = len(study.layouts) > 1
    print_table(
        f"With monitoring: {study.lives:,} lives, modes {source}, {METHOD_NAMES[study.update]}",
        ["Cost ratio", "Sensors", "Threshold", "Cost", "VoI", "Of VPPI"]
        + [f"Gain over {study.layouts[0].sensors}"] * compared,
        (
            [
                f"{one.cost_ratio:g}",
                str(own.sensors),
                _threshold(own.threshold),
                money(own.cost),
                money(own.voi),
                _share(own.voi, one.vppi, 10.0**-places),
            ]
            + ["" if own.gain is None else money(own.gain)] * compared
            for one in study.decisions
            for own in one.monitored
        ),
    )
    for layout in study.layouts:
        console.print(
            f"{layout.sensors} sensors: next year's ln D has an RMSE of "
            f"{layout.log_damage_rmse:.3f}; {layout.coverage:.0%} lie in the 90% interval."
        )
    console.print(
        "\nThreshold: the yearly hazard that calls for repair. ±: one standard error."
        "\nVoI: what monitoring saves, before its own price."
        "\nVPPI: what knowing the damage exactly would save."
    )


def _print_example(layout: Layout) -> None:
    example = layout.example

    def rows() -> Iterator[list[str]]:
        truths = zip(example.rate, example.exponent, example.final_damage, strict=True)
        for place, truth in enumerate(truths, start=1):
            name = "Truth" if len(example.rate) == 1 else f"Truth, span {place}"
            yield [name, *(f"{value:.3g}" for value in truth)]
            for one in example.updates:
                if one.place == place:
                    spreads = one.rate, one.exponent, one.final_damage
                    yield [f"Year {one.year}, {METHOD_NAMES[one.method]}", *map(_interval, spreads)]

    title = f"One life with {layout.sensors} sensors: 90% intervals"
    print_table(title, ["", "A", "B", "Damage at year 50"], rows())
    if (seen := example.identification) is not None:
        errors = [error for error in seen.frequency_error if error is not None]
        stdout().print(
            f"{sum(seen.found)} of {seen.records * len(seen.found)} modes identified in "
            f"{seen.records} records"
            + (f", with RMS errors of {min(errors):.2%} to {max(errors):.2%}." if errors else ".")
        )


def _interval(spread: Spread) -> str:
    return f"{spread.p05:#.3g} to {spread.p95:#.3g}"


def _threshold(hazard: float | None) -> str:
    return "none" if hazard is None else f"{hazard:.1e}"


def _share(voi: Amount, vppi: Amount, least: float) -> str:
    """Only where rounding and Monte Carlo error leave it a meaning."""
    least = max(least, 20 * voi.error, 20 * vppi.error)
    return f"{voi.mean / vppi.mean:z.0%}" if vppi.mean > least else "-"
