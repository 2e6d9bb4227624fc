import ssl
import subprocess
from contextlib import closing
from shutil import which

import pytest
import typer
from typer.testing import CliRunner

from services.cli.commands.notifications import register
from tests.services.notify.rig import Receiver, Room, mail_server


@pytest.fixture
def room(tmp_path):
    with closing(Room(tmp_path)) as room:
        yield room


@pytest.fixture
def hook():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def box():
    with mail_server() as box:
        yield box


@pytest.fixture
def command(room):
    app = typer.Typer()
    register(app)

    def run(*words, status=0):
        words = ["notifications", *words, "--config", str(room.config)]
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.stdout

    return run


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """A server's context, and the table of settings that trusts it."""
    if not which("openssl"):
        pytest.skip("no openssl to make a certificate")
    folder = tmp_path_factory.mktemp("tls")
    making = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        "-subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(making.split(), cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "cert.pem", folder / "key.pem")
    return context, f"[notifications]\nca_file = '{folder / 'cert.pem'}'\n"
