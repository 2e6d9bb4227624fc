"""The identified modes, for people."""

from schemas.studies.modes import Mode, ModesStudy
from services.cli.console import stdout
from services.inspections.display import print_table

_CHANNELS_SHOWN = 6


def print_study(study: ModesStudy) -> None:
    console, count = stdout(), len(study.channels)
    low_hz, high_hz = study.searched_hz
    console.print(
        f"{study.file}: {count} channel{'s' * (count > 1)}, {study.duration_s:,.5g} s at "
        f"{study.rate_hz:,.6g} Hz, searched from {low_hz:,.3g} to {high_hz:,.5g} Hz."
    )
    if study.modes:
        print_table(
            "Modes",
            ["Mode", "Hz", "Damping", "Stable", *["Shape"] * (count > 1)],
            (_row(number, mode) for number, mode in enumerate(study.modes, start=1)),
        )
    else:
        console.print("No modes.")
    if study.modes and count > 1:
        rest = " --json has all." * (count > _CHANNELS_SHOWN)
        console.print(f"Shapes are at {', '.join(study.channels[:_CHANNELS_SHOWN])}.{rest}")
    if any(mode.rough_damping for mode in study.modes):
        console.print("~ Too slow a decay for this record: the damping is rough, or it is a tone.")
    if study.modes and study.newmark:
        recorded = ", ".join(f"{mode.recorded_hz:.5g}" for mode in study.modes)
        console.print(f"Corrected for Newmark's method. The record itself shows {recorded} Hz.")
    if study.tones_hz:
        tones = ", ".join(f"{hz:.5g}" for hz in study.tones_hz)
        console.print(f"Steady tones, such as hum or a machine, left out: {tones} Hz.")


def _row(number: int, mode: Mode) -> list[str]:
    shape = " ".join(f"{entry:z5.2f}" for entry in mode.shape[:_CHANNELS_SHOWN])
    return [
        str(number),
        f"{mode.frequency_hz:#.5g}".rstrip("."),
        f"{'~' * mode.rough_damping}{100 * mode.damping:#.2g}%",
        f"{mode.stability:.0%}",
        *[shape] * (len(mode.shape) > 1),
    ]
