"""python -m deploy.stack up | down | run -- COMMAND"""

import argparse
import os
import signal
import subprocess
import sys
from collections.abc import Sequence

from deploy.stack.control import Stack, default_cache
from deploy.stack.fetch import StackError, say
from deploy.stack.servers import Influx, Kafka, Server


def run(stack: Stack, servers: Sequence[Server], command: list[str]) -> int:
    """Runs the command with the servers up, and leaves them as it found them."""
    started: list[Server] = []
    try:
        started = stack.up(servers)
    except StackError as error:
        if os.environ.get("CI") == "true":
            raise
        say(f"{error}\nGoing on without the servers: tests that need them will be skipped.")
    try:
        status = subprocess.call(command)
    except OSError as error:
        raise StackError(f"could not run {command[0]}: {error.strerror}") from None
    finally:
        stack.down(started)
    # As a shell reports a command that a signal ended.
    return status if status >= 0 else 128 - status


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m deploy.stack",
        description="Apache Kafka and InfluxDB on loopback, without Docker.",
        epilog=f"Programs, data and logs are in {default_cache()}; GATETWIN_STACK_DIR moves them.",
    )
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("up", help="start the servers, and return when both answer")
    actions.add_parser("down", help="stop the servers that `up` started; their data is kept")
    around = actions.add_parser("run", help="start what is missing, run a command, stop it again")
    around.add_argument("command", nargs="+")
    arguments = parser.parse_args()

    # Unwinds like Ctrl-C, so that what was started is stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    stack = Stack(default_cache())
    servers: list[Server] = [Kafka(), Influx()]
    try:
        if arguments.action == "run":
            return run(stack, servers, arguments.command)
        if arguments.action == "up":
            stack.up(servers)
        else:
            stack.down(servers)
    except StackError as error:
        say(str(error))
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
