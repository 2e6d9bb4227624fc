"""`python -m benchmarks.live [PART...]`, after `make stack-up`. It removes all that it made.

The gates are simulated, with 46 gauges and one reading in each message. The sender, Kafka and
InfluxDB run on the same machine as the workers. At most about 1.5 GB are on disk at a time.
"""

import argparse
import asyncio

import numpy as np

from benchmarks.live import ageing, trials
from benchmarks.live.site import Site, new_site, until

PARTS = {
    "live": "a reading a second from each gate: lag, latency, memory and stored state",
    "recovery": "kill -9 under that load",
    "tenth": "the same with a tenth of the gates",
    "rate": "the highest rate that one worker holds",
    "backlog": "one worker and two beside a bare consumer",
    "age": "a gate's size over 40 years",
}
_RATES = (2, 3, 4, 5, 6, 8, 10, 12)
_RATE_S = 12
_BACKLOG_PER_GATE = 80


def table(*rows: list[str]) -> None:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    print("\n".join(f"| {' | '.join(cells)} |" for cells in lines), end="\n\n", flush=True)


async def live_column(site: Site, seconds: int, parts: set[str]) -> tuple[dict[str, str], float]:
    gates = len(site.traffic.gates)
    column = {"Start until healthy": f"{await trials.start(site):.1f} s"}
    if "live" not in parts:
        return column | await recovery_cell(site, parts), 0.0
    spell = await trials.steady(site, gates, seconds, timed=True)
    p50, p90, p99, most = np.percentile(spell.latencies_s, [50, 90, 99, 100])
    thirds = " / ".join(f"{third.mean():.0f}" for third in np.array_split(np.array(spell.lags), 3))
    compacted, written = await trials.changelog_bytes(site)
    column |= {
        "Messages a second": f"{spell.per_s:,.0f} for {seconds} s",
        "Lockages that ended": f"{len(spell.latencies_s)}",
        "Latency: median / 90% / 99% / most": f"{p50:.2f} / {p90:.2f} / {p99:.2f} / {most:.2f} s",
        "Mean lag in each third, messages": thirds,
        "Worker's share of one core": f"{spell.cpu_share:.0%}",
        "Worker's memory": f"{spell.memory_mb:.0f} MB",
        "Stored state a gate": f"{compacted / gates / 1e3:.0f} KB",
        "Changelog a gate, before compaction": f"{written / gates / 1e3:.0f} KB",
    }
    return column | await recovery_cell(site, parts), spell.memory_mb


async def recovery_cell(site: Site, parts: set[str]) -> dict[str, str]:
    if "recovery" not in parts:
        return {}
    seconds = await trials.recover(site, len(site.traffic.gates))
    takeover_s = site.settings.kafka.takeover_s
    return {f"From kill -9 until level, with `takeover_s` = {takeover_s:g}": f"{seconds:.0f} s"}


async def rates(site: Site) -> list[list[str]]:
    rows = [["Messages a second", "Held", "Last lag", "Its growth a second", "Share of one core"]]
    for per_s in (len(site.traffic.gates) * factor for factor in _RATES):
        spell = await trials.steady(site, per_s, _RATE_S)
        figures = f"{spell.lags[-1]:,.0f}", f"{spell.growth_per_s:+,.0f}", f"{spell.cpu_share:.0%}"
        rows.append([f"{spell.per_s:,.0f}", "yes" if spell.holds(per_s) else "no", *figures])
        if not spell.holds(per_s):
            break
    return rows


async def backlogs(site: Site) -> list[list[str]]:
    count = _BACKLOG_PER_GATE * len(site.traffic.gates)
    one, bare = await trials.drain(site, count)
    site.add_worker()
    await until(site.ready, "the second worker")
    await asyncio.sleep(5)
    two, _ = await trials.drain(site, count)
    rates = {"One worker": one, "Two workers": two, "Bare aiokafka consumer": bare}
    return [
        [f"A backlog of {count:,} messages", "Messages a second", "Times one worker"],
        *([who, f"{rate:,.0f}", f"{rate / one:.2f}"] for who, rate in rates.items()),
    ]


async def fleets(parts: set[str], gates: int, seconds: int) -> None:
    columns, memories_mb = {}, {}
    for count in (gates, gates // 10) if "tenth" in parts else (gates,):
        async with new_site(count, seconds) as site:
            columns[count], memories_mb[count] = await live_column(site, seconds, parts)
            if count == gates and "rate" in parts:
                table(*await rates(site))
            if count == gates and "backlog" in parts:
                table(*await backlogs(site))
    table(
        ["One worker", *(f"{count:,} gates" for count in columns)],
        *([name, *(column[name] for column in columns.values())] for name in columns[gates]),
    )
    if {"live", "tenth"} <= parts:
        each_mb = (memories_mb[gates] - memories_mb[gates // 10]) / (gates - gates // 10)
        print(f"Each further gate takes {each_mb:.2f} MB of the worker's memory.\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.live", description=__doc__)
    listed = "; ".join(f"{name}: {what}" for name, what in PARTS.items())
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"By default all. {listed}")
    parser.add_argument("--gates", type=int, default=1_000)
    parser.add_argument("--seconds", type=int, default=60, help="Of the part `live`")
    asked = parser.parse_args()
    parts = set(asked.parts or PARTS)
    if parts - PARTS.keys() or asked.gates < 100 or not 5 <= asked.seconds <= 600:
        parser.error(f"choose among {', '.join(PARTS)}, at least 100 gates, and 5 to 600 seconds")
    if parts - {"age"}:
        asyncio.run(fleets(parts, asked.gates, asked.seconds))
    if "age" in parts:
        table(
            ["A gate's age", "Most stored state", "With it in memory, as traced"],
            *([age, f"{a / 1e3:.0f} KB", f"{b / 1e3:.0f} KB"] for age, a, b in ageing.sizes()),
        )


if __name__ == "__main__":
    main()
