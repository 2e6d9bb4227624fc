"""Why a broker does not let us in.

aiokafka says only that it is "unable to bootstrap", so one more connection is made, and watched.
"""

import asyncio
import ssl
from contextlib import closing, suppress

from aiokafka.conn import AIOKafkaConnection
from aiokafka.errors import IllegalSaslStateError as LoginUnexpected
from aiokafka.errors import KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError
from aiokafka.protocol.metadata import MetadataRequest

from schemas.settings.fleet import KAFKA_PASSWORD_VARIABLE, KafkaSettings
from services.fleet.connection import CA_SETTING, security_options
from services.tls import handshake_fault

# A refusal comes at once. Silence is the caller's to report.
PATIENCE_S = 2.0

Address = tuple[str, int]


class _Refused(Exception):
    pass


async def refusal(kafka: KafkaSettings) -> str | None:
    """The cause and the remedy, if a broker answers and yet cannot be used."""
    given = [(host.strip("[]"), int(port)) for host, _, port in _split(kafka.addresses)]
    try:
        named = {broker for some in await _ask_all(kafka, given) for broker in some or ()}
    except _Refused as refused:
        return str(refused)
    # After the first answer a client goes to the addresses that the brokers give for themselves.
    others = sorted(named - set(given))
    listed = ", ".join(f"{host}:{port}" for host, port in others)
    try:
        answers = await _ask_all(kafka, others)
    except _Refused as refused:
        return f"it sends clients on to {listed}, and there {refused}"
    if others and named.isdisjoint(given) and not any(answers):
        return (
            f"it sends clients on to {listed}, where nothing answers. Have the brokers' "
            "`advertised.listeners` name addresses that this machine reaches."
        )
    return None


def _split(addresses: list[str]) -> list[tuple[str, str, str]]:
    return [address.rpartition(":") for address in addresses]


async def _ask_all(kafka: KafkaSettings, addresses: list[Address]) -> list[list[Address] | None]:
    asked = (asyncio.wait_for(_ask(kafka, one), PATIENCE_S) for one in addresses)
    answers = await asyncio.gather(*asked, return_exceptions=True)
    for answer in answers:
        if isinstance(answer, _Refused):
            raise answer
    return [None if isinstance(answer, BaseException) else answer for answer in answers]


async def _ask(kafka: KafkaSettings, address: Address) -> list[Address]:
    """The brokers that this one knows."""
    options, greeted = security_options(kafka), False
    with closing(AIOKafkaConnection(*address, client_id="gatetwin", **options)) as connection:
        try:
            await connection.connect()
            greeted = True
            answer = await connection.send(MetadataRequest([]))
        except ConnectionRefusedError:
            raise
        except (KafkaError, OSError) as error:
            if cause := _named(kafka, error) or await _hung_up(kafka, address, greeted):
                raise _Refused(cause) from None
            raise
    return [(host, port) for _, host, port, *_ in answer.brokers]


def _named(kafka: KafkaSettings, error: Exception) -> str | None:
    if isinstance(error, SaslAuthenticationFailed):
        return (
            f"it refused the login of {kafka.user} by {kafka.sasl}. Check the password in "
            f"{KAFKA_PASSWORD_VARIABLE}, and `user` and `sasl` under [kafka]."
        )
    if isinstance(error, UnsupportedSaslMechanismError):
        return f"it offers no login by {kafka.sasl}. Set `sasl` under [kafka] to one that it does."
    if isinstance(error, LoginUnexpected):
        return "this port takes no login. Check the port, or take out `sasl` under [kafka]."
    return handshake_fault(error, CA_SETTING)


async def _hung_up(kafka: KafkaSettings, address: Address, greeted: bool) -> str | None:
    """A broker gives no reason for these. One that is just stopping hangs up too."""
    if greeted:
        if kafka.sasl is None and await _wants_login(kafka, address):
            return (
                "this port wants a login. Set `sasl` and `user` under [kafka], and put the "
                f"password in {KAFKA_PASSWORD_VARIABLE}."
            )
        return None
    if not kafka.encrypted:
        if await _speaks_tls(address):
            return (
                "this port speaks TLS, and the settings do not. Set tls = true under [kafka], "
                "and `ca_file` for a private authority."
            )
    elif await _speaks_tls(address):
        if kafka.cert_file is None:
            return (
                "it hung up in the TLS handshake, as it does when it wants a client's certificate. "
                "Set `cert_file` and `key_file` under [kafka]."
            )
        return (
            f"it hung up in the TLS handshake, as it does when it does not accept "
            f"{kafka.cert_file}. Check who signed that certificate, and its dates."
        )
    elif await _speaks_plaintext(address):
        return (
            "this port does not speak TLS. Give the broker's TLS port in `servers` under [kafka], "
            "or set tls = false to go without encryption."
        )
    return None


async def _speaks_tls(address: Address) -> bool:
    try:
        # It trusts nobody, so the handshake ends at the broker's certificate.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        (await asyncio.open_connection(*address, ssl=context))[1].close()
    except OSError as error:
        return isinstance(error, ssl.SSLCertVerificationError)
    return True


async def _speaks_plaintext(address: Address) -> bool:
    """Asks only which versions it has. Neither a password nor a reading goes this way."""
    with suppress(KafkaError, OSError), closing(AIOKafkaConnection(*address)) as connection:
        await connection.connect()
        return True
    return False


async def _wants_login(kafka: KafkaSettings, address: Address) -> bool:
    """Such a port answers a request for a login that does not exist by saying so."""
    options = security_options(kafka)
    options |= {"security_protocol": f"SASL_{options['security_protocol']}", "sasl_mechanism": "-"}
    try:
        with closing(AIOKafkaConnection(*address, **options)) as connection:
            await connection.connect()
    except (KafkaError, OSError) as error:
        return isinstance(error, UnsupportedSaslMechanismError)
    return False
