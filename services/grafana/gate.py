"""The dashboard of one gate."""

from collections.abc import Mapping

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.models.dashboard import VariableHide, VariableRefresh, VariableSort

from schemas.messages import RATINGS
from services.grafana import panels
from services.grafana.panels import HIGH, LOW, MEDIAN, Panel
from services.grafana.queries import (
    HISTORY,
    OF_GATE,
    RECENT,
    UNTIL_NOW,
    Query,
    active_alerts,
    columns,
    gate_states,
    newest_first,
    over_time,
    source,
)
from services.grafana.style import AMBER, GATE_STATES, GREY, LINE
from twin.prognosis.ensemble import PRIOR_WEIGHTS

LONG_LIFE_YEARS = 100
_NOW = f"{OF_GATE} AND {UNTIL_NOW}"
_MEAN = 'mean("{}")'
_LIMITS = {f"limit_{rating}_cm": f"{rating} begins" for rating in RATINGS[1:]}
_BAND = {"p95": HIGH, "p50": MEDIAN, "p05": LOW}
_FAILURE_SPANS = {
    "failure_probability_within_1_year": "within 1 year",
    "failure_probability_within_5_years": "within 5 years",
    "failure_probability_within_10_years": "within 10 years",
}
_LEVELS = {"upstream_m": "upstream", "downstream_m": "downstream"}
_GAUGES_SPAN = "365d"
_AHEAD = "Years from the latest estimate"


def fill_gate(board: dashboard.Dashboard) -> dashboard.Dashboard:
    board.time("now-10y", "now").refresh("1m")
    gates = _variable("gate", 'SHOW TAG VALUES FROM "status" WITH KEY = "gate"')
    board.with_variable(gates.label("Gate").sort(VariableSort.ALPHABETICAL_ASC))
    for field in _LIMITS:
        limit = _variable(field, f'SELECT last("{field}") FROM "status" WHERE {_NOW}')
        # A saved address must not bring back limits that have changed since.
        limit.build().skip_url_sync = True
        board.with_variable(limit.hide(VariableHide.HIDE_VARIABLE))
    raised = f"{OF_GATE} AND \"state\" = 'raised'"
    # The severity keeps the mark of an alert that an older worker wrote without `annotation`.
    board.annotation(_marks("Alerts", "alert", AMBER, raised, ', "severity" AS "tags"'))
    board.annotation(_marks("Repairs and inspections", "event", LINE))
    board.annotation(_marks("Acknowledged and shelved", "handling", GREY))
    for title, row in (
        ("Gate $gate now", _present()),
        ("Wear", _wear()),
        ("Outlook", _outlook()),
        ("Loads and gauges", _gauges()),
        ("Log", _log()),
    ):
        board.with_row(dashboard.Row(title))
        for panel in row:
            board.with_panel(panel)
    return board


def _present() -> list[Panel]:
    def latest(title: str, field: str, unit: str = "none") -> Panel:
        # By way of `rank`, which every sample has, so that no older sample's value shows.
        text = f'SELECT last("rank"), "{field}" AS "Value" FROM "status" WHERE {_NOW}'
        return panels.figure(title, Query(RECENT, text), "Value", unit)

    remarks = {"excluded_gauges": "Excluded gauges", "caveats": "Caveats", "notice": "Notice"}
    doubts = f'SELECT {columns(remarks)} FROM "status" WHERE {_NOW} ORDER BY time DESC LIMIT 1'
    alerts = Query(RECENT, active_alerts(_NOW))
    return [
        panels.tiles("State", Query(RECENT, gate_states({}, _NOW)), GATE_STATES).span(6),
        latest("Latest reading", "latest_reading_ms", "dateTimeFromNow"),
        latest("Likeliest rating", "rating"),
        latest("Gap, median", "gap_cm_p50", "suffix: cm").decimals(0),
        latest("Life, median", "rul_years_p50", "suffix: years").decimals(1),
        latest("B ratio, median", "b_ratio_p50").decimals(2),
        latest("Maintenance date", "maintain_ms", "time:MMM YYYY"),
        panels.state_listing(
            "Active alerts", alerts, GATE_STATES, "None is known", "kind", ["Raised"]
        ).height(6),
        panels.listing("Doubts", Query(RECENT, doubts), "-").height(4),
    ]


def _wear() -> list[Panel]:
    lines = Query(
        HISTORY, over_time(_limits('count("gap_cm_p50")'), "estimate"), "time_series", ref_id="B"
    )
    gap = panels.chart("Quoin gap", "suffix: cm", _estimates(_band("gap_cm_{}")), lines)
    ratio = panels.chart("B ratio", "none", _estimates(_band("b_ratio_{}")))
    return [
        _explained(panels.banded(gap, list(_LIMITS.values()))).span(24).height(11),
        _shares("Rating probabilities", {f"rating_{name}": name for name in RATINGS}),
        _explained(panels.banded(ratio)),
    ]


def _outlook() -> list[Panel]:
    life = panels.chart("Remaining life", "suffix: years", _estimates(_band("rul_years_{}")))
    fields = ", ".join(f'"{field}"' for field in _band("{}_cm"))
    ahead = (
        f'SELECT "years" AS "{_AHEAD}", {columns(_band("{}_cm"))}, ' + _limits('"years"') + " FROM "
        f'(SELECT last("years") AS "years", {fields} FROM "forecast" WHERE {_NOW} GROUP BY "step") '
        'GROUP BY "step"'
    )
    forecast = panels.forecast_chart(
        "Forecast of the gap, without repair",
        "none",
        Query(RECENT, ahead),
        _AHEAD,
        hidden=["Time", "step"],
    ).axis_label("cm")
    failure = panels.chart("Probability of failure", "percentunit", _estimates(_FAILURE_SPANS))
    wait = _estimates({"maintain_in_years": "years"})
    return [
        # A young gate's interval runs to centuries, and would flatten all else.
        _explained(panels.banded(life)).max(LONG_LIFE_YEARS),
        _explained(panels.banded(forecast, list(_LIMITS.values()))),
        panels.told_apart(failure, _FAILURE_SPANS.values()).min(0).max(1).span(8),
        panels.chart("Time to maintenance", "suffix: years", wait).min(0).span(8),
        _shares("Weights of the methods", {f"weight_{n}": n for n in PRIOR_WEIGHTS}).span(8),
    ]


def _gauges() -> list[Panel]:
    def of_gauges(title: str, field: str) -> Panel:
        # Decades of every gauge take seconds. Grafana ignores `time_from` between fixed dates.
        where = f"{OF_GATE} AND time > ${{__to}}ms - {_GAUGES_SPAN}"
        text = over_time(_MEAN.format(field), "residual", where, by="gauge")
        return (
            panels.chart(title, "suffix: µε", Query(HISTORY, text, "time_series", "$tag_gauge"))
            .time_from(_GAUGES_SPAN)
            .description("At most the last year of the chosen time.")
        )

    def raw(title: str, unit: str, selection: str, measurement: str) -> Panel:
        query = Query(RECENT, over_time(selection, measurement), "time_series")
        return panels.chart(title, unit, query).time_from("24h").interval("15s")

    observed = _estimates({f"load_{field}": name for field, name in _LEVELS.items()})
    levels = raw("Water levels", "suffix: m", columns(_LEVELS, _MEAN), "load")
    latest = (
        'SELECT last("ue") AS "Measured less modelled (µε)", "strain_ue" AS "Strain (µε)" '
        f'FROM "residual" WHERE {OF_GATE} GROUP BY "gauge"'
    )
    return [
        panels.told_apart(levels, _LEVELS.values()),
        panels.renamed(raw("Strains", "suffix: µε", "mean(*)", "strain"), "mean_"),
        panels.told_apart(
            panels.chart("Water levels under load", "suffix: m", observed), _LEVELS.values()
        ),
        of_gauges("Strains under load", "strain_ue"),
        of_gauges("Gauge health: measured less modelled", "ue"),
        panels.listing("Gauges, as last seen", Query(HISTORY, latest), "-").span(12).height(9),
    ]


def _log() -> list[Panel]:
    changes = Query(HISTORY, newest_first('"kind", "state", "severity", "message"', "alert"))
    notices = Query(HISTORY, newest_first('"message"', "notice"))
    return [
        panels.listing("Alert history", changes, "No alerts").span(12),
        panels.listing("Notices", notices, "No notices").span(12),
    ]


def _band(form: str) -> dict[str, str]:
    return {form.format(statistic): name for statistic, name in _BAND.items()}


def _limits(beside: str) -> str:
    """The gate's own limits, as columns. InfluxQL takes a constant only with a field in it."""
    return ", ".join(
        f'{beside} * 0 + ${{{field}:raw}} AS "{name}"' for field, name in _LIMITS.items()
    )


def _estimates(names: Mapping[str, str]) -> Query:
    return Query(HISTORY, over_time(columns(names, _MEAN), "estimate"), "time_series")


def _shares(title: str, names: Mapping[str, str]) -> Panel:
    panel = panels.chart(title, "percentunit", _estimates(names))
    return panels.told_apart(panels.stacked(panel), names.values()).max(1)


def _explained(panel: Panel) -> Panel:
    return panel.description("The solid line is the median, and the band the 90% interval.")


def _variable(name: str, text: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .datasource(source(RECENT))
        .query(text)
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
    )


class _Marks(Query):
    def to_json(self) -> dict[str, object]:
        return super().to_json() | {"fromAnnotations": True, "textColumn": "text"}


def _marks(
    name: str, measurement: str, colour: str, where: str = OF_GATE, more: str = ""
) -> dashboard.AnnotationQuery:
    """Grafana shows the text as HTML, and only the field `annotation` is escaped."""
    query = _Marks(HISTORY, newest_first(f'"annotation" AS "text"{more}', measurement, where))
    return (
        dashboard.AnnotationQuery()
        .name(name)
        .datasource(source(HISTORY))
        .enable(True)
        .icon_color(colour)
        .target(query)
    )
