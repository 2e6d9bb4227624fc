"""python -m deploy.chaos [--seed N] [--only WORDS] [--folder DIR]"""

import argparse
import os
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

from deploy.stack.fetch import StackError


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m deploy.chaos",
        description="Strikes a simulated fleet with over 100 faults, on a Kafka and an InfluxDB "
        "of its own, and compares what is stored with `gatetwin replay`.",
    )
    parser.add_argument("--seed", type=int, default=1, help="of the faults and the readings")
    parser.add_argument("--only", metavar="WORDS", help="only the faults whose names hold these")
    parser.add_argument("--folder", type=Path, help="a new one for files and logs, which is kept")
    arguments = parser.parse_args()
    if arguments.folder and arguments.folder.exists():
        parser.error(f"{arguments.folder} exists. Name a new folder.")

    # As `gatetwin` does, and before NumPy is loaded: threads would change the last digits.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    from deploy.chaos import run, tally
    from deploy.chaos.site import open_site
    from deploy.chaos.waiting import Stuck

    counts = {k: n for k, n in run.FULL.items() if (arguments.only or "").lower() in k.lower()}
    if not counts:
        parser.error(f"--only matches none of: {'; '.join(run.FULL)}")
    # Unwinds like Ctrl-C, so that what was started is stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = arguments.folder or Path(tempfile.mkdtemp(prefix="gatetwin-chaos-"))
    print(f"Seed {arguments.seed}. Files and logs are in {folder}.", file=sys.stderr)
    began_s = time.monotonic()
    try:
        with open_site(folder, arguments.seed) as site:
            hits = run.strike(site, run.full_plan(arguments.seed, counts), arguments.seed)
            verdict = run.judge(site, run.expectations(site))
    except (Stuck, StackError) as error:
        print(f"FAILED. {error} Logs are in {folder}.")
        return 1
    except KeyboardInterrupt:
        return 130

    print(f"{tally.table(hits)}\n\n{tally.compared(verdict.totals)}\n")
    for difference in verdict.differences:
        print(f"DIFFERENCE {difference}")
    took = f"Seed {arguments.seed}, {time.monotonic() - began_s:.0f} s."
    if verdict.differences:
        print(f"FAILED with {len(verdict.differences)} difference(s). {took} Logs are in {folder}.")
        return 1
    print(f"No difference after {len(hits)} faults. {took}")
    if not arguments.folder:
        shutil.rmtree(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
