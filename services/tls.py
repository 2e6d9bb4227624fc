"""Certificates from files, and what a failed handshake means. Checking cannot be turned off."""

import os
import ssl

from schemas.errors import InputError
from services.secrecy import from_environment

# For commands that are given an address, and so have no table of settings for that server.
CA_VARIABLE = "GATETWIN_CA_FILE"

# OpenSSL's reasons for not trusting a certificate.
_OUT_OF_DATE = (9, 10)
_OTHER_NAME = (62, 64)
_NO_TLS = ("WRONG_VERSION_NUMBER", "UNKNOWN_PROTOCOL", "RECORD_LAYER_FAILURE")


def trusting(ca_file: str | None, setting: str) -> ssl.SSLContext:
    """Trusts the authorities in the file, or without one the system's."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"{ca_file}: {cause}. Point {setting} to a PEM file.") from None


def ca_from_environment() -> str | None:
    return os.environ.get(CA_VARIABLE) or None


def load_identity(
    context: ssl.SSLContext, cert_file: str, key_file: str | None, table: str, variable: str
) -> None:
    """Our own certificate. `variable` holds its key's password, if that has one."""
    for setting, path in (("cert_file", cert_file), ("key_file", key_file or cert_file)):
        try:
            with open(path, "rb"):
                pass
        except OSError as error:
            raise InputError(
                f"{path}: {error.strerror}. Check `{setting}` under [{table}]."
            ) from None
    try:
        # Given no password at all, OpenSSL would ask the terminal and wait.
        context.load_cert_chain(cert_file, key_file, lambda: from_environment(variable))
    except ssl.SSLError as error:
        if error.reason == "KEY_VALUES_MISMATCH":
            cause = f"{key_file} is the key of another certificate"
        else:
            cause = f"this is no certificate and key in PEM, or the key's password in {variable} "
            cause += "is missing or wrong"
        raise InputError(
            f"{cert_file}: {cause}. Check `cert_file` and `key_file` under [{table}]."
        ) from None


def handshake_fault(error: BaseException, ca_setting: str) -> str | None:
    """The cause and the remedy, if TLS is why a connection failed. Libraries wrap it deeply."""
    found = ssl_error_in(error)
    if isinstance(found, ssl.SSLCertVerificationError):
        said = found.verify_message.rstrip(".")
        if found.verify_code in _OTHER_NAME:
            return (
                f"its certificate is for another name ({said}). Use a name that the certificate "
                "holds, or have one issued for this name."
            )
        if found.verify_code in _OUT_OF_DATE:
            return (
                f"its certificate is not valid today ({said}). Have it renewed, or set this "
                "machine's clock."
            )
        return (
            f"its certificate is not trusted ({said}). Point {ca_setting} to the certificate of "
            "the authority that signed it."
        )
    if found is not None and getattr(found, "reason", None) in _NO_TLS:
        return "this port does not speak TLS. Check the port, and whether it is meant for https."
    return None


def ssl_error_in(error: BaseException) -> ssl.SSLError | None:
    waiting, seen = [error], []
    while waiting:
        one = waiting.pop()
        if isinstance(one, ssl.SSLError):
            return one
        seen.append(one)
        inner = (one.__cause__, one.__context__, getattr(one, "reason", None), *one.args)
        waiting += [each for each in inner if isinstance(each, BaseException) and each not in seen]
    return None
