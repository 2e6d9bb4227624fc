"""Runs the damage study, and says where its answer cannot be trusted."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from schemas.errors import InputError
from schemas.messages import Spread
from schemas.studies.damage import Contact, DamageStudy, Fit
from services.files.block import Warn
from services.studies.damage.cases import Case, Stage, gate_case, simulated_case
from services.studies.damage.request import Request, check_name
from services.studies.workers import process_map, usable_cores
from twin.studies.damage.data import Model
from twin.studies.damage.fitting import Posterior, Problem, faulty_gauges, fit, fit_sound_gauges
from twin.studies.damage.leaf import PRESTRESSES, LeafModel
from twin.studies.damage.prior import GAP
from twin.studies.damage.resolution import describe
from twin.times import from_ms

# The usual particles make this many batches.
_USUAL_PROCESSES = 6
_FEWEST_GAUGES, _FEW_GAUGES = 3, 8
# Of the typical strain.
_GREATEST_MISS, _GREATEST_STAND_IN_ERROR = 0.15, 0.1
# A posterior is pressed against an end of its prior if half of it lies within this share of that.
_AT_THE_END = 0.015
# A tenth of the reference leaf's range.
_SLACK_BELOW_KN = 200.0


def run(request: Request, warn: Warn, stage: Stage) -> tuple[DamageStudy, list[Posterior]]:
    if request.files:
        return study(request, gate_case(request, warn, stage), stage)
    return study(request, simulated_case(request, LeafModel(), stage), stage)


def study(request: Request, case: Case, stage: Stage) -> tuple[DamageStudy, list[Posterior]]:
    """The posterior to go by comes first."""
    model, gauges = case.model, case.model.gauges
    damage, contacts = request.narrowed(model.parameters), request.contacts_for(model.depth)
    for gauge in request.without:
        check_name("--without", gauge, gauges)
    strains = case.strains.without([gauges.index(gauge) for gauge in request.without])
    if strains.is_read.sum() < _FEWEST_GAUGES:
        raise InputError(
            f"Only {strains.is_read.sum()} gauge(s) can be used in the last lockages, and the "
            f"study needs {_FEWEST_GAUGES}. Check the gate's columns, or go back with --until."
        )

    def rng(contact: Contact) -> np.random.Generator:
        return np.random.default_rng([request.seed, 1 + get_args(Contact).index(contact)])

    with process_map(request.processes or min(usable_cores(), _USUAL_PROCESSES)) as map_:
        emulator = model.under(strains.loading, map_, stage("Tabulating the model"))
        problem = Problem(emulator, damage, model.depth, strains, request.tip_error_cm)
        posteriors: list[Posterior] = []
        for contact in contacts:
            how = contact, request.particles, rng(contact), map_, stage(f"Fitting: {contact}")
            # A pinned fit would blame the gauges that see the gap close.
            if posteriors or contact == "pinned":
                posterior = fit(problem, *how)
            else:
                problem, posterior = fit_sound_gauges(problem, *how)
            posteriors.append(posterior)

    reasons = case.faults | dict.fromkeys(request.without, "as asked")
    unread = [name for name, read in zip(gauges, problem.strains.is_read, strict=True) if not read]
    fits = {one.contact: describe(one, case.truth) for one in posteriors}
    gap = fits[contacts[0]].parameters[GAP]
    zeroed = strains.loading.idle is None
    result = DamageStudy(
        gate=request.gate,
        model=case.model_name,
        zeroed=zeroed,
        lockages=len(strains.strain_ue),
        start=from_ms(case.times_ms[0]) if case.times_ms else None,
        end=from_ms(case.times_ms[-1]) if case.times_ms else None,
        gauges=len(gauges) - len(unread),
        excluded_gauges={name: reasons.get(name, "disagrees") for name in unread},
        stand_in_error_ue=_stand_in_error_ue(problem),
        tip_error_cm=request.tip_error_cm,
        particles=request.particles,
        seed=request.seed,
        answer=contacts[0],
        gap_cm=Spread(gap.mean, gap.p05, gap.p50, gap.p95),
        fits=fits,
        doubts=[
            *case.doubts,
            *_doubts(problem, posteriors[0]),
            *_doubts_of_contact(model, fits),
            *(_doubts_of_zero(fits[contacts[0]]) if zeroed and request.files else ()),
        ],
    )
    return result, posteriors


def _stand_in_error_ue(problem: Problem) -> float:
    variances_ue2 = np.diag(problem.emulator.error_covariance)[problem.strains.is_read]
    return float(np.sqrt(variances_ue2.mean()))


def _doubts_of_contact(model: Model, fits: dict[Contact, Fit]) -> Iterator[str]:
    if "discrepancy" not in fits:
        return
    if (shortest_cm := model.parameters[0].low) > 0:
        yield (
            f"The discrepancy needs the strains of every shorter gap, and the runs start at "
            f"{shortest_cm:.0f} cm. Add runs from no gap up."
        )
    if "depth" in fits and fits["depth"].log_evidence < fits["discrepancy"].log_evidence:
        one, other = fits["depth"].parameters[GAP], fits["discrepancy"].parameters[GAP]
        if one.p95 < other.p05 or other.p95 < one.p05:
            yield (
                f"The discrepancy explains the readings better than any depth, with a gap of "
                f"{other.p50:.0f} cm. Check the model's contact and the range of the depth."
            )


def _doubts_of_zero(answer: Fit) -> Iterator[str]:
    """The twin's reference leaf has slack diagonals, so gauges zeroed to it hide any prestress."""
    found = [answer.parameters.get(name) for name in PRESTRESSES]
    if all(one and one.verdict == "resolved" and one.p50 < _SLACK_BELOW_KN for one in found):
        yield (
            "Both diagonals read as slack, as they also do if the gauges were zeroed after the "
            "diagonals were tensioned. If so, disregard the prestress."
        )


def _doubts(problem: Problem, answer: Posterior) -> Iterator[str]:
    strains = problem.strains
    miss_ue = float(np.sqrt(np.nanmean(answer.misses_ue**2)))
    if answer.contact == "pinned":
        yield "A pinned fit allows for no error of the model, so its intervals are too narrow."
    elif miss_ue > _GREATEST_MISS * strains.typical_ue or faulty_gauges(answer, strains):
        yield (
            f"No damage explains the readings: the gauges miss by {miss_ue:.0f} µε RMS, where they "
            f"read {strains.typical_ue:.0f}. Check the model, the columns, the units and `zeroed`."
        )
    if (error_ue := _stand_in_error_ue(problem)) > _GREATEST_STAND_IN_ERROR * strains.typical_ue:
        yield (
            f"The runs give the strains only to {error_ue:.0f} µε RMS under these loads. Add runs "
            "that vary all inputs together, and name every input with --input."
        )
    if strains.is_read.sum() < _FEW_GAUGES:
        yield f"With {strains.is_read.sum()} gauges, a faulty one cannot be told from damage."
    if not answer.sample.mixed:
        yield "The sampler has not mixed. Raise --particles, and compare two seeds."
    varied = [one for one in answer.parameters if not one.is_known]
    for one, middle in zip(varied, np.median(answer.sample.shares, axis=0), strict=True):
        # No damage is less than none.
        at_an_end = middle > 1 - _AT_THE_END or (middle < _AT_THE_END and one.low != 0)
        if at_an_end and one in problem.damage:
            end = one.high if middle > 0.5 else one.low
            yield f"{one.name} lies at the end of its range, {end:.4g}, and may lie beyond it."
