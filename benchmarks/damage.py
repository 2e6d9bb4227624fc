"""The damage study on simulated leaves whose damage is known.

python -m benchmarks.damage [--table contact|coverage] [--trials N]
python -m benchmarks.damage --write FOLDER
"""

import argparse
import csv
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from schemas.messages import LOAD_NAMES
from schemas.studies.damage import Contact
from services.inspections.display import print_table
from twin.arrays import Floats
from twin.structure.leaf import Leaf
from twin.studies.damage.example import DATA_REFINEMENT, EXAMPLE, NOISE_UE, draw_loading, simulate
from twin.studies.damage.fitting import Posterior, Problem, fit, fit_sound_gauges
from twin.studies.damage.leaf import PARAMETERS, LeafModel, corroded
from twin.studies.damage.prior import GAP, NOISE, Parameter, values_at

INCH_CM = 2.54
_LOCKAGES, _PARTICLES = 4, 300
_POINTS = (0.05, 0.5, 0.95)
# The first is the chapter's 0.25 in, at which this leaf's gap never closes.
_DEPTHS_MM = (6.35, 2.0, 1.5, 1.25, 1.0, EXAMPLE[1], 0.3)
_DRAWS_A_LEAF = 10
_NAMES = [one.name for one in PARAMETERS]


class Bench:
    """One set of loads, so that all trials share the model's table."""

    def __init__(self, zeroed: bool = True) -> None:
        self.model = LeafModel()
        self.loading = draw_loading(_LOCKAGES, zeroed, np.random.default_rng(0))
        self.emulator = self.model.under(self.loading, map, lambda share: None)

    def posterior(self, leaf: Leaf, damage: Floats, contact: Contact, seed: int) -> Posterior:
        rng = np.random.default_rng(seed)
        strains = simulate(leaf, damage, self.loading, rng)
        problem = Problem(self.emulator, PARAMETERS, self.model.depth, strains)
        if contact != "pinned":
            return fit_sound_gauges(problem, contact, _PARTICLES, rng)[1]
        # As in the chapter's second stage, only the gap and the noise are unknown.
        known = map(Parameter.known, PARAMETERS[1:], damage[1:])
        return fit(replace(problem, damage=(PARAMETERS[0], *known)), contact, _PARTICLES, rng)

    def cell(self, leaf: Leaf, depth_mm: float, contact: Contact, seeds: range) -> str:
        damage = np.array([EXAMPLE[0], depth_mm, *EXAMPLE[2:]])
        gaps_cm = [self.posterior(leaf, damage, contact, seed).of(GAP) for seed in seeds]
        low, middle, high = (np.quantile(gaps_cm, _POINTS, axis=1) - damage[0]) / INCH_CM
        worst, covered = middle[np.argmax(np.abs(middle))], ((low <= 0) & (high >= 0)).sum()
        return f"{worst:+.1f}, {(high - low).mean():.1f}, {covered}/{len(seeds)}"


def contact_table(trials: int) -> None:
    """The gap of 144 in, with data from other models than the fit's."""
    zeroed, field = Bench(), Bench(zeroed=False)
    design, losses_mm = zeroed.model.design, np.array(EXAMPLE[4:])
    finer = corroded(design, losses_mm, DATA_REFINEMENT)
    softer = replace(design, wall_stiffness_pa=0.8 * design.wall_stiffness_pa)
    cases: list[tuple[str, Bench, Leaf, float]] = [
        *(("finer mesh", zeroed, finer, depth_mm) for depth_mm in _DEPTHS_MM),
        ("and unzeroed", field, finer, EXAMPLE[1]),
        ("and a softer wall", zeroed, corroded(softer, losses_mm, DATA_REFINEMENT), EXAMPLE[1]),
    ]
    contacts: list[Contact] = ["pinned", "depth", "discrepancy"]
    rows = []
    for number, (name, bench, leaf, depth_mm) in enumerate(cases, start=1):
        seeds = range(number * trials, (number + 1) * trials)
        cells = [bench.cell(leaf, depth_mm, contact, seeds) for contact in contacts]
        rows.append([name, f"{depth_mm:g}", *cells])
    title = "A gap of 144 in: worst error (in), width of the 90% interval (in), intervals that hold"
    print_table(title, ["Data", "Depth, mm", *contacts], rows)


def coverage_table(trials: int) -> None:
    """Damage drawn from the prior. Several draws share each pair of losses, and so a leaf."""
    bench, names, rows = Bench(), [*_NAMES, NOISE], []
    for label, refinement in (("the fit's own leaf", 1.0), ("finer mesh", DATA_REFINEMENT)):
        rng, covered = np.random.default_rng(1), []
        for leaf_number in range(2 * trials):
            damages = values_at(PARAMETERS, rng.random((_DRAWS_A_LEAF, len(PARAMETERS))))
            damages[:, 4:] = damages[0, 4:]
            leaf = corroded(bench.model.design, damages[0, 4:], refinement)
            for seed, damage in enumerate(damages, start=_DRAWS_A_LEAF * leaf_number):
                posterior = bench.posterior(leaf, damage, "depth", seed)
                low, _, high = np.quantile([*map(posterior.of, names)], _POINTS, axis=1)
                truth = np.append(damage, NOISE_UE)
                covered.append((low <= truth) & (truth <= high))
        rows.append([label, *(f"{share:.0%}" for share in np.mean(covered, axis=0))])
    print_table(f"90% intervals that hold the truth, of {len(covered)}", ["Data", *names], rows)


def write_gate(folder: Path, leaves: int = 20, runs_a_leaf: int = 40) -> None:
    """A table of runs with five further inputs, and readings of the example, as a user has them."""
    model, rng = LeafModel(), np.random.default_rng(0)
    ranges = [replace(one, high=3.0) if one == model.depth else one for one in PARAMETERS]
    damages = values_at(ranges, qmc.Halton(len(ranges), seed=0).random(leaves * runs_a_leaf))
    runs = []
    for group, losses_mm in zip(np.split(damages, leaves), damages[:leaves, 4:], strict=True):
        leaf = corroded(model.design, losses_mm)
        for damage, loads in zip(group, draw_loading(len(group), True, rng).loaded, strict=True):
            strain_ue = leaf.strain_ue(damage[0], loads[None], damage[1], (damage[2], damage[3]))
            runs.append(np.concatenate([damage[:4], losses_mm, loads, strain_ue[0]]).round(3))
    damage, loading = np.array(EXAMPLE), draw_loading(_LOCKAGES, True, rng)
    strains = simulate(corroded(model.design, damage[4:], DATA_REFINEMENT), damage, loading, rng)
    readings = [
        [f"2026-03-{day:02}T12:00:00Z", *row.round(2)]
        for day, row in enumerate(np.hstack([loading.loaded, strains.strain_ue]), start=1)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    for name, first, rows in (("runs", _NAMES, runs), ("readings", ["time"], readings)):
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([[*first, *LOAD_NAMES, *model.gauges], *rows])
    (folder / "gatetwin.toml").write_text("[gates.left]\nzeroed = true\n")


TABLES: dict[str, Callable[[int], None]] = {"contact": contact_table, "coverage": coverage_table}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", choices=TABLES, help="by default both")
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--write", type=Path, metavar="FOLDER", help=write_gate.__doc__)
    arguments = parser.parse_args()
    if arguments.write:
        write_gate(arguments.write)
        return
    for name in [arguments.table] if arguments.table else TABLES:
        TABLES[name](arguments.trials)


if __name__ == "__main__":
    main()
