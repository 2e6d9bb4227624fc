"""The chosen gauges, and how they compare."""

from rich.table import Column, Table

from schemas.studies.gauges import GaugeStudy, Layout
from services.cli.console import stdout
from services.studies.value.job import verdict
from services.studies.value.summary import assumed, spread, subject
from twin.studies.gauges.trial import LIVES


def print_study(study: GaugeStudy) -> None:
    console = stdout()
    console.print(title(study), style="bold")
    table = Table("Gauge", Column("Gap RMSE if it fails, cm", justify="right"), "", box=None)
    for one in study.positions:
        error = "no estimate" if one.rmse_without_cm is None else f"{one.rmse_without_cm:.1f}"
        table.add_row(one.gauge, error, "kept" * one.kept)
    console.print(table, end="\n")
    console.print()

    headers = ("RMSE, cm: all sound", "one failed", "Value of information")
    table = Table("Layout", *(Column(one, justify="right") for one in headers), box=None)
    for name, layout in layouts(study).items():
        failed = spread(layout.rmse_cm) if len(layout.gauges) > 1 else ""
        table.add_row(name, spread(layout.sound_rmse_cm), failed, spread(layout.voi))
    console.print(table)
    console.print("\n" + " ".join(_findings(study)), end="\n\n")
    console.print(" ".join(assumed(study.assumptions)), style="dim")


def title(study: GaugeStudy) -> str:
    numbers = f"{len(study.chosen.gauges)} of {len(study.everywhere.gauges)}"
    return f"The best {numbers} positions found for {subject(study.assumptions)}"


def layouts(study: GaugeStudy) -> dict[str, Layout]:
    return {
        "Chosen": study.chosen,
        "Best random": study.best_random,
        "Median random": study.median_random,
        f"All {len(study.everywhere.gauges)}": study.everywhere,
    }


def _findings(study: GaugeStudy) -> list[str]:
    gain = spread(study.advantage)
    value = {
        "yes": f"It is worth {gain} more than the median one.",
        "open": f"In value it differs from the median one by {gain}, which may be chance.",
        "no": f"But it is worth less than the median one: the difference is {gain}.",
    }
    return [
        f"On {LIVES:,} fresh lives the choice tells the gap better than {study.beaten:,} of "
        f"{len(study.random_rmse_cm):,} random ones.",
        value[verdict(study.advantage) if study.advantage.mean else "open"],
        "The errors are those of one lockage by itself; the twin also learns from the others.",
        "Telling positions lie where strains are steep, so check the model's mesh there, and let "
        "`noise_ue` cover the error that is left.",
    ]
