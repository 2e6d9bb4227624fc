"""The damage study's result, for people."""

import math

from schemas.studies.damage import DamageStudy, Estimate, Fit
from services.cli.console import stdout
from services.inspections.display import print_table
from twin.studies.damage.prior import GAP

_VERDICTS = {"resolved": "resolved", "weak": "weakly", "unseen": "hardly", "known": "known"}
# A log evidence lower by this much is odds of 150 to 1 against.
_REJECTED_BY = 5.0


def subject(study: DamageStudy) -> str:
    if study.end is None:
        return "A simulated leaf, on a mesh twice as fine as the fit's"
    return f"Gate {study.gate} on {study.end:%Y-%m-%d}, by {study.model}"


def print_study(study: DamageStudy) -> None:
    console, answer = stdout(), study.fits[study.answer]
    console.print(
        f"{subject(study)}: {study.lockages} lockage{'s' * (study.lockages > 1)}, "
        f"{study.gauges} {'zeroed gauges' if study.zeroed else 'gauges with unknown offsets'}."
    )
    if study.excluded_gauges:
        excluded = (f"{name} ({reason})" for name, reason in study.excluded_gauges.items())
        console.print(f"Left out: {', '.join(excluded)}.")

    simulated = study.end is None
    print_table(
        f"The fit to go by: {study.answer}",
        ["Parameter", "Median", "90% interval", *["Truth"] * simulated, "Seen"],
        (
            [name, *_figures(one)[: 2 + simulated], _VERDICTS[one.verdict]]
            for name, one in answer.parameters.items()
        ),
    )
    _print_what_is_not_told(answer)
    if len(study.fits) > 1:
        _print_comparison(study)
    if study.doubts:
        console.print("\nDo not rely on this result before you have read the warnings.")


def _print_what_is_not_told(fit: Fit) -> None:
    if fit.confounded:
        print_table(
            "Within these intervals, the gauges cannot tell apart",
            ["Parameters", "Correlation"],
            ([" and ".join(one.parameters), f"{one.correlation:+.2f}"] for one in fit.confounded),
        )
    else:
        stdout().print("\nNo two parameters are confounded.")
    if unseen := [name for name, one in fit.parameters.items() if one.verdict == "unseen"]:
        stdout().print(f"\nThe gauges hardly see {', '.join(unseen)}: the prior sets the figures.")


def _print_comparison(study: DamageStudy) -> None:
    best = max(fit.log_evidence for fit in study.fits.values())
    truth = study.fits[study.answer].parameters[GAP].truth
    print_table(
        "The gap by each treatment of contact, in cm",
        ["Contact", "Median", "90% interval", *["Error"] * (truth is not None), "Log evidence"],
        (
            [
                contact,
                *_figures(gap := fit.parameters[GAP])[:2],
                *([] if truth is None else [f"{gap.p50 - truth:+z.1f}"]),
                f"{fit.log_evidence - best:z.1f}",
            ]
            for contact, fit in study.fits.items()
        ),
    )
    print()
    for fit in study.fits.values():
        if fit.closing_probability is not None:
            stdout().print(f"Probability that the gap closes: {fit.closing_probability:.0%}.")
    if "pinned" in study.fits and study.fits["pinned"].log_evidence < best - _REJECTED_BY:
        stdout().print("The readings reject a pinned gap with independent noise.")


def _figures(one: Estimate) -> list[str]:
    """Median, interval and truth, with two digits of the interval's width."""
    width = one.p95 - one.p05
    if not width:
        return [f"{one.p50:.6g}", "", "" if one.truth is None else f"{one.truth:.6g}"]
    style = f"z.{min(max(1 - math.floor(math.log10(width)), 0), 12)}f"
    truth = "" if one.truth is None else f"{one.truth:{style}}"
    return [f"{one.p50:{style}}", f"{one.p05:{style}} to {one.p95:{style}}", truth]
