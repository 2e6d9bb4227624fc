"""Hands one notification, or a digest of several, to a mail server."""

import smtplib
import socket
import ssl
from collections.abc import Collection, Sequence
from contextlib import ExitStack, closing, suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate

from schemas.notifications import Notification
from schemas.settings.notifications import SMTP_PASSWORD_VARIABLE, SmtpSettings
from services.notify import wording
from services.notify.outcome import TIMEOUT_S, Outcome, cause_of

_LOGIN_NEEDED = 530


class Mail:
    def __init__(
        self,
        server: SmtpSettings,
        to: Sequence[str],
        tls: ssl.SSLContext,
        password: str | None = None,
        page_url: str | None = None,
    ) -> None:
        self._server, self._to, self._tls = server, to, tls
        self._password, self._page_url = password, page_url

    def send(self, parcel: Sequence[Notification], reached: Collection[str] = ()) -> Outcome:
        lacking = [address for address in self._to if address not in reached]
        if not lacking:
            return Outcome("sent")
        message = self._message(parcel)
        with ExitStack() as stack:
            try:
                client = stack.enter_context(closing(self._connect()))
                self._introduce(client)
            except OSError as error:
                return Outcome("away", self._route_fault(error))
            try:
                outcome = self._hand_over(client, message, lacking)
            except smtplib.SMTPDataError as error:
                outcome = self._content_fault(error.smtp_code, error.smtp_error)
            except OSError as error:
                return Outcome("failed", f"the mail server did not answer: {cause_of(error)}")
            # The message is taken or not, however the farewell goes.
            with suppress(OSError):
                client.quit()
            return outcome

    def _message(self, parcel: Sequence[Notification]) -> bytes:
        ids = [one.id for one in parcel]
        identity = ids[0] if len(ids) == 1 else wording.digest_of(*ids)
        message = EmailMessage(SMTP)
        message["From"] = self._server.sender
        message["To"] = ", ".join(self._to)
        message["Subject"] = wording.subject(parcel)
        message["Date"] = formatdate(usegmt=True)
        message["Message-ID"] = f"<{identity}@{self._server.sender.rpartition('@')[2]}>"
        # Keeps out-of-office replies away.
        message["Auto-Submitted"] = "auto-generated"
        message.set_content(wording.body(parcel, self._page_url), cte="quoted-printable")
        return message.as_bytes()

    def _connect(self) -> smtplib.SMTP:
        host, port = self._server.address
        # Left to itself smtplib asks DNS for this machine's name, which may stall.
        name = socket.gethostname()
        name = name if "." in name else self._server.sender.rpartition("@")[2]
        if self._server.security == "tls":
            return smtplib.SMTP_SSL(host, port, name, timeout=TIMEOUT_S, context=self._tls)
        return smtplib.SMTP(host, port, name, timeout=TIMEOUT_S)

    def _introduce(self, client: smtplib.SMTP) -> None:
        if self._server.security == "starttls":
            client.starttls(context=self._tls)
        client.ehlo_or_helo_if_needed()
        if self._server.user is not None and self._password is not None:
            client.login(self._server.user, self._password)
        code, reply = client.mail(self._server.sender)
        if code != 250:
            raise smtplib.SMTPSenderRefused(code, reply, self._server.sender)

    def _hand_over(self, client: smtplib.SMTP, message: bytes, to: list[str]) -> Outcome:
        replies = {address: client.rcpt(address) for address in to}
        declined = {address: reply for address, reply in replies.items() if reply[0] >= 300}
        taken = tuple(address for address in to if address not in declined)
        if taken:
            code, reply = client.data(message)
            if code != 250:
                return self._content_fault(code, reply)
        if not declined:
            return Outcome("sent", reached=taken)
        reasons = "; ".join(f"{who} ({self._quote(*reply)})" for who, reply in declined.items())
        passing = any(code < 500 or code == _LOGIN_NEEDED for code, _ in declined.values())
        error = f"the mail server did not take it for {reasons}"
        return Outcome("failed" if passing else "refused", error, taken)

    def _content_fault(self, code: int, reply: bytes | str) -> Outcome:
        error = f"the mail server answered {self._quote(code, reply)}"
        return Outcome("unwanted" if code >= 500 else "failed", error)

    def _route_fault(self, error: OSError) -> str:
        server = "the mail server {}:{}".format(*self._server.address)
        if isinstance(error, smtplib.SMTPAuthenticationError):
            return (
                f"{server} refused the login ({error.smtp_code}); "
                f"check `user` and {SMTP_PASSWORD_VARIABLE}"
            )
        if isinstance(error, smtplib.SMTPResponseException):
            return f"{server} answered {self._quote(error.smtp_code, error.smtp_error)}"
        if type(error) in (smtplib.SMTPNotSupportedError, smtplib.SMTPException):
            return f"{server} does not fit `security` and `user`: {str(error).rstrip('.')}"
        return f"{server} cannot be reached: {cause_of(error)}"

    def _quote(self, code: int, reply: bytes | str) -> str:
        text = reply.decode(errors="replace") if isinstance(reply, bytes) else reply
        if self._password:
            text = text.replace(self._password, "***")
        return wording.one_line(f"{code} {text}")[:200]
