"""A real `gatetwin serve` that lacks one surrogate, and whose disk then fills."""

import re
import resource
import subprocess
import sys

import httpx
import pytest

from tests.services.embedded.rig import messages, post
from tests.services.fleet.rig import until
from tests.services.notify.rig import route


@pytest.mark.skipif(sys.platform != "linux", reason="prlimit stands in for a full disk")
def test_a_twin_that_cannot_run_and_a_full_disk_reach_the_routes(tmp_path, hook):
    config = tmp_path / "site.toml"
    config.write_text(
        '[gates.sound]\n[gates.bare]\nsurrogate = "missing.npz"\n'
        f"[notifications]\noutage_minutes = 0.01\n{route('hook', url=hook.url)}"
    )

    def told():
        outages = filter(None, (one["outage"] for one in hook.taken))
        return [(one["cause"], one["gates"]) for one in outages]

    start = [sys.executable, "-c", "from services.cli.main import main; main()"]
    words = [*start, "serve", "--config", config, "--port", "0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as service:
        try:
            url = re.search(r"http://[\d.:]+", service.stdout.readline())[0]
            assert until(told, "the first notice") == [("twin", ["bare"])]
            assert "missing.npz" in hook.taken[0]["text"]
            resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
            with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
                assert post(client, messages("sound")[:5]).status_code == 503
            until(lambda: ("store", ["sound", "bare"]) in told(), "the full disk's notice")
        finally:
            service.kill()
