"""The dashboards. `python -m services.grafana.dashboards FOLDER` writes them as JSON."""

import sys
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import DashboardCursorSync, VariableRefresh

from schemas.messages import RATINGS
from services.grafana.panels import DATA_SOURCE, band, listing, shares, trend
from twin.prognosis.ensemble import PRIOR_WEIGHTS

# These two ignore the time picker: a gate must not drop out of view because it fell silent.
LATEST_ESTIMATES = (
    'SELECT "gap_cm_p50" AS "Gap (cm)", "rul_years_p50" AS "Life (years)", '
    '"rul_years_p05" AS "Life, 5% (years)", "maintain_in_years" AS "Maintain in (years)", '
    '100 * "failure_probability_within_5_years" AS "Fails within 5 years (%)", '
    '"alerts" AS "Alerts", "excluded_gauges" AS "Excluded gauges", "caveats" AS "Caveats" '
    'FROM "estimate" GROUP BY "gate" ORDER BY time DESC LIMIT 1'
)
ACTIVE_ALERTS = (
    'SELECT "severity", "message" FROM (SELECT last("state") AS "state", "severity", "message" '
    'FROM "alert" GROUP BY "gate", "kind", "id") WHERE "state" = \'raised\' GROUP BY "gate", "kind"'
)
ALERT_HISTORY = (
    'SELECT "kind", "state", "severity", "message" FROM "alert" '
    'WHERE "gate" =~ /^$gate$/ AND $timeFilter ORDER BY time DESC LIMIT 200'
)
NOTICES = (
    'SELECT "message" FROM "notice" '
    'WHERE "gate" =~ /^$gate$/ AND $timeFilter ORDER BY time DESC LIMIT 200'
)
LONG_LIFE_YEARS = 100
FAILURE_SPANS = {
    "failure_probability_within_1_year": "within 1 year",
    "failure_probability_within_5_years": "within 5 years",
    "failure_probability_within_10_years": "within 10 years",
}


def fleet_dashboard() -> dashboard.Dashboard:
    gates = (
        dashboard.QueryVariable("gate")
        .label("Gate")
        .datasource(DATA_SOURCE)
        .query('SHOW TAG VALUES FROM "estimate" WITH KEY = "gate"')
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
    )
    # A young gate's interval runs to centuries, and would flatten all else.
    life = band("Remaining life", "rul_years", "suffix: years").max(LONG_LIFE_YEARS)
    by_urgency = common.TableSortByFieldState().display_name("Maintain in (years)")
    return (
        dashboard.Dashboard("Miter gates")
        .uid("gatetwin-fleet")
        .tags(["gatetwin"])
        .timezone("utc")
        .time("now-30y", "now")
        .refresh("1m")
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .with_variable(gates)
        .with_row(dashboard.Row("Fleet"))
        .with_panel(listing("Latest estimates", LATEST_ESTIMATES, "-").sort_by([by_urgency]))
        .with_panel(listing("Active alerts", ACTIVE_ALERTS, "No alert is active"))
        .with_row(dashboard.Row("Gate $gate"))
        .with_panel(band("Quoin gap", "gap_cm", "suffix: cm"))
        .with_panel(life)
        .with_panel(trend("Probability of failure", FAILURE_SPANS, "percentunit").max(1))
        .with_panel(shares("Weights of the methods", "weight", PRIOR_WEIGHTS))
        .with_panel(shares("Rating probabilities", "rating", RATINGS))
        .with_panel(trend("Time to maintenance", {"maintain_in_years": "years"}, "suffix: years"))
        .with_panel(listing("Alert history", ALERT_HISTORY, "No alerts").span(12))
        .with_panel(listing("Notices", NOTICES, "No notices").span(12))
    )


def dashboard_files() -> dict[str, str]:
    """Each dashboard's JSON, by file name."""
    encoder = JSONEncoder(sort_keys=True, indent=2)
    return {"fleet.json": encoder.encode(fleet_dashboard().build()) + "\n"}


if __name__ == "__main__":
    for name, text in dashboard_files().items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
