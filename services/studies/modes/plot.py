"""The stabilisation diagram, with the spectrum above it and the damping below."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from schemas.studies.modes import ModesStudy
from twin.studies.modes.identification import Diagram

_MODE, _REJECTED, _TONE = "#1f4e79", "#d98e04", "#a23b52"


def draw(study: ModesStudy, diagram: Diagram, path: Path) -> None:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    spectrum, orders, damping = figure.subplots(3, sharex=True, height_ratios=(3, 4, 2))
    title = f"Stabilisation diagram of {Path(study.file).name}"
    title += ", before the correction for Newmark's method" * study.newmark
    figure.suptitle(title, fontweight="bold", parse_math=False)

    modes_hz = [mode.recorded_hz for mode in study.modes]
    low_hz, high_hz = study.searched_hz
    # The decades below the first mode would squeeze all else.
    low_hz = max(low_hz, min([*modes_hz, *study.tones_hz, high_hz / 3]) / 3 * bool(modes_hz))
    # A narrow range may lie between two lines of the spectrum.
    shown = diagram.spectrum_hz >= min(low_hz, diagram.spectrum_hz[-1])
    power = np.maximum(diagram.power[shown] / diagram.power[shown].max(), 1e-16)
    spectrum.plot(diagram.spectrum_hz[shown], 10 * np.log10(power), color="#444444", lw=0.6)
    spectrum.set(ylabel="Power (dB)", xscale="log", xlim=(low_hz, high_hz))

    seen = (diagram.frequency_hz >= low_hz) & (diagram.frequency_hz <= high_hz)
    for kept, label, colour, size in (
        (~diagram.stable, "Unstable pole", "#c4c4c4", 2),
        (diagram.stable & ~diagram.chosen, "Stable, but no mode", _REJECTED, 3),
        (diagram.chosen, "Mode", _MODE, 4),
    ):
        poles_hz, style = diagram.frequency_hz[kept & seen], {"color": colour, "ms": size, "mew": 0}
        orders.plot(poles_hz, diagram.order[kept & seen], "o", label=label, **style)
        damping.plot(poles_hz, 100 * np.maximum(diagram.damping[kept & seen], 1e-5), "o", **style)
    orders.set(ylabel="Model order, in each octave", ylim=(0, None))
    damping.set(xlabel="Frequency (Hz)", ylabel="Damping (%)", yscale="log", ylim=(7e-4, 30))

    for axes in (spectrum, orders, damping):
        axes.spines[["top", "right"]].set_visible(False)
        for hz in modes_hz:
            axes.axvline(hz, color=_MODE, lw=0.5, alpha=0.4, zorder=0)
        for at, hz in enumerate(study.tones_hz):
            label = "Steady tone" if axes is orders and not at else ""
            axes.axvline(hz, color=_TONE, lw=0.8, ls=":", zorder=0, label=label)

    labelled: list[float] = []
    for hz in modes_hz:
        if not labelled or np.log(hz / labelled[-1]) > np.log(high_hz / low_hz) / 80:
            labelled.append(hz)
    top = spectrum.secondary_xaxis("top")
    top.set_ticks(labelled, [f"{hz:.5g}" for hz in labelled], rotation=90, color=_MODE, size=8)
    top.set_ticks([], minor=True)
    top.spines["top"].set_visible(False)
    if high_hz > 5 * low_hz:
        damping.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        damping.xaxis.set_minor_formatter(NullFormatter())
    else:
        damping.set_xscale("linear")
    for axis in (damping.xaxis, damping.yaxis):
        axis.set_major_formatter(FormatStrFormatter("%g"))
    figure.legend(loc="outside lower center", ncols=4, frameon=False, markerscale=2)
    figure.savefig(path, dpi=120)
