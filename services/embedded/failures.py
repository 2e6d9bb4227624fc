"""What keeps the embedded service from watching its gates, for the notifier."""

from services.embedded.runtime import Runtime
from services.notify.outages import Failures


def failures_of(runtime: Runtime) -> Failures:
    broken, failure = runtime.broken, runtime.failure
    return {
        "service": dict.fromkeys(runtime.settings, broken) if broken else {},
        "store": dict.fromkeys(runtime.settings, failure) if failure else {},
        # A halted gate without an error is catching up.
        "twin": {
            status.gate: status.feed.errors[0]
            for status in runtime.statuses()
            if status.feed.errors and runtime.is_halted(status.gate) and not status.feed.catching_up
        },
    }
