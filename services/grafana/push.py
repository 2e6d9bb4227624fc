"""Installs data sources, dashboards, contact point and rules through Grafana's HTTP API.

Everything has a fixed uid, so a second push, or one after a failure, replaces and never doubles.
"""

import base64
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

from grafana_api.grafana_api import GrafanaException
from grafana_api.grafana_face import GrafanaFace

from schemas.errors import InputError
from services.grafana.dashboards import dashboards
from services.grafana.provisioning import FOLDER, NO_ADDRESS, Site, data_sources, receiver
from services.grafana.queries import HISTORY, RECENT
from services.grafana.rules import CONTACT_POINT, GROUP, INTERVAL_S, rules
from services.grafana.style import Json
from services.influx.access import TOKEN_VARIABLE as INFLUXDB_TOKEN_VARIABLE
from services.secrecy import redact, token_from
from services.tls import CA_VARIABLE, ca_from_environment, handshake_fault, trusting

TOKEN_VARIABLE = "GATETWIN_GRAFANA_TOKEN"
# Rules that name their own contact point, and keep their state without data, came with 11.
OLDEST_VERSION = 11
TIMEOUT_S = 30
_ALERTING = "/v1/provisioning"
# Without it Grafana locks what the API made, and nobody could add a receiver or pause a rule.
_EDITABLE = {"X-Disable-Provenance": "true"}

Action = Literal["created", "updated", "kept"]


@dataclass(frozen=True)
class Pushed:
    kind: str
    name: str
    action: Action


def push(url: str, site: Site, warn: Callable[[str], None]) -> list[Pushed]:
    token, influx_token = _token(), token_from(INFLUXDB_TOKEN_VARIABLE)
    authorization = _authorization(site, influx_token)
    grafana = _Grafana(url, token, [influx_token, authorization or ""])
    grafana.check_version()
    folder_uid, folder = grafana.folder()
    done = [folder, *map(grafana.data_source, data_sources(site, authorization))]
    if not influx_token and site.influxdb.api == "v2" and done[1].action == "created":
        warn(f"{INFLUXDB_TOKEN_VARIABLE} is not set, so InfluxDB 2 will refuse Grafana's queries.")
    done += [grafana.dashboard(board, folder_uid) for board in dashboards(site.page_url).values()]
    done.append(grafana.contact_point(site, warn))
    return done + grafana.rule_group(rules(site.page_url), folder_uid)


def lacking(url: str, timeout_s: float) -> list[str]:
    """What a push would create. It only reads."""
    grafana = _Grafana(url, _token(), [], timeout_s)
    grafana.check_version()
    return grafana.lacking()


def _token() -> str:
    if not (token := token_from(TOKEN_VARIABLE)):
        raise InputError(
            f"{TOKEN_VARIABLE} is not set. Put into it the token of a Grafana service account "
            "with the role Admin, or user:password."
        )
    return token


def _authorization(site: Site, token: str) -> str | None:
    if site.influxdb.api == "v1" and ":" in token:
        return f"Basic {base64.b64encode(token.encode()).decode()}"
    return f"Token {token}" if token else None


class _Grafana:
    def __init__(
        self, url: str, token: str, other_secrets: list[str], timeout_s: float = TIMEOUT_S
    ) -> None:
        if ca_file := ca_from_environment():
            trusting(ca_file, CA_VARIABLE)
        self._place = f"Grafana at {url}"
        user, colon, password = token.partition(":")
        self._secrets = [secret for secret in (token, password, *other_secrets) if secret]
        address = urlsplit(url)
        self._face = GrafanaFace(
            (user, password) if colon else token,
            protocol=address.scheme,
            host=address.netloc,
            url_path_prefix=f"{address.path}/".lstrip("/"),
            timeout=timeout_s,
            verify=ca_file or True,
        )
        self._api = self._face.api
        # A redirect turns a POST into a GET, which succeeds and installs nothing.
        self._api.s.max_redirects = 0

    def check_version(self) -> None:
        with self._calling("read its version"):
            # An administrator may hide the version.
            version = str(self._api.GET("/health").get("version", ""))
        if (major := re.match(r"\d+", version)) and int(major[0]) < OLDEST_VERSION:
            raise InputError(
                f"{self._place} is version {version}. The rules need {OLDEST_VERSION} or later."
            )

    def folder(self) -> tuple[str, Pushed]:
        with self._calling(f"make the folder {FOLDER}"):
            found = self._find(f"/folders/{FOLDER}") or next(
                (one for one in self._face.folder.get_all_folders() if one["title"] == FOLDER), None
            )
            uid = (found or self._face.folder.create_folder(FOLDER, FOLDER))["uid"]
        return uid, Pushed("folder", FOLDER, "kept" if found else "created")

    def data_source(self, source: Json) -> Pushed:
        # grafana-api knows only the routes by number, which Grafana has given up.
        path = f"/datasources/uid/{source['uid']}"
        with self._calling(f"save the data source {source['name']}"):
            found = self._find(path)
            if found and found.get("readOnly"):
                raise InputError(
                    f"{self._place} takes the data source {source['name']} from provisioning "
                    "files. Renew those with `gatetwin grafana write` instead."
                )
            if found:
                # What an administrator has added, such as a certificate, stays.
                own = {name: found[name] for name in ("isDefault", "version") if name in found}
                settings = (found.get("jsonData") or {}) | source["jsonData"]
                self._api.PUT(path, json=source | own | {"jsonData": settings})
            else:
                self._face.datasource.create_datasource(source)
        return Pushed("data source", source["name"], "updated" if found else "created")

    def dashboard(self, board: Json, folder_uid: str) -> Pushed:
        with self._calling(f"save the dashboard {board['title']}"):
            found = self._find(f"/dashboards/uid/{board['uid']}")
            self._face.dashboard.update_dashboard(
                {"dashboard": board, "folderUid": folder_uid, "overwrite": True}
            )
        return Pushed("dashboard", board["title"], "updated" if found else "created")

    def contact_point(self, site: Site, warn: Callable[[str], None]) -> Pushed:
        """One that exists is the operator's, and changes only when addresses are given."""
        path, wanted = f"{_ALERTING}/contact-points", receiver(site) | {"name": CONTACT_POINT}
        action: Action = "kept"
        with self._calling(f"save the contact point {CONTACT_POINT}"):
            named = [one for one in self._api.GET(path) if one["name"] == CONTACT_POINT]
            if site.emails and any(one["uid"] == wanted["uid"] for one in named):
                self._api.PUT(f"{path}/{wanted['uid']}", json=wanted, headers=_EDITABLE)
                named, action = [wanted], "updated"
            elif site.emails or not named:
                self._api.POST(path, json=wanted, headers=_EDITABLE)
                named, action = [wanted], "created"
            if all(one["settings"].get("addresses") == NO_ADDRESS for one in named):
                warn(
                    "Grafana's alert rules reach nobody yet. Push with --email, or edit the "
                    f"contact point {CONTACT_POINT} in Grafana."
                )
        return Pushed("contact point", CONTACT_POINT, action)

    def rule_group(self, group: list[Json], folder_uid: str) -> list[Pushed]:
        """One by one, since before 11.5 a group cannot bring a new uid."""
        done, path = [], f"{_ALERTING}/alert-rules"
        for rule in group:
            body = rule | {"folderUID": folder_uid, "ruleGroup": GROUP}
            with self._calling(f"save the alert rule {rule['title']}"):
                if found := self._find(f"{path}/{rule['uid']}"):
                    body["isPaused"] = found.get("isPaused", False)
                    self._api.PUT(f"{path}/{rule['uid']}", json=body, headers=_EDITABLE)
                else:
                    self._api.POST(path, json=body, headers=_EDITABLE)
            done.append(Pushed("alert rule", rule["title"], "updated" if found else "created"))
        path = f"{_ALERTING}/folder/{folder_uid}/rule-groups/{GROUP}"
        with self._calling("set how often the rules run"):
            # The group goes back whole: Grafana deletes the rules that it lacks.
            if (stored := self._api.GET(path))["interval"] != INTERVAL_S:
                self._api.PUT(path, json=stored | {"interval": INTERVAL_S}, headers=_EDITABLE)
        return done

    def lacking(self) -> list[str]:
        paths = {f"the data source {uid}": f"/datasources/uid/{uid}" for uid in (HISTORY, RECENT)}
        for board in dashboards("").values():
            paths[f"the dashboard {board['title']}"] = f"/dashboards/uid/{board['uid']}"
        for rule in rules(""):
            paths[f"the alert rule {rule['title']}"] = f"{_ALERTING}/alert-rules/{rule['uid']}"
        with self._calling("show what is installed"):
            return [name for name, path in paths.items() if not self._find(path)]

    def _find(self, path: str) -> Json | None:
        try:
            return self._api.GET(path)
        except GrafanaException as error:
            if error.status_code != 404:
                raise
            return None

    @contextmanager
    def _calling(self, aim: str) -> Iterator[None]:
        stranger = "does not answer as Grafana does. Check --url, with https and any sub-path."
        try:
            yield
        except InputError:
            raise
        except GrafanaException as error:
            said = error.response.get("message") if isinstance(error.response, dict) else None
            remedy = {
                401: f"Check the token in {TOKEN_VARIABLE}.",
                403: f"The token in {TOKEN_VARIABLE} needs the role Admin.",
                404: "Check --url, with any sub-path.",
            }.get(error.status_code, "Mend that, and push again.")
            reason = f" ({self._without_secrets(str(said))[:300]})" if said else ""
            raise InputError(
                f"{self._place} answered {error.status_code}{reason} when asked to {aim}. {remedy}"
            ) from None
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(f"{self._place} {stranger}") from None
        except OSError as error:
            # The errors of `requests` are OSErrors, and only a redirect's has an answer.
            if getattr(error, "response", None) is not None:
                raise InputError(f"{self._place} redirects, and so {stranger}") from None
            if fault := handshake_fault(error, CA_VARIABLE):
                raise InputError(f"{self._place}: {fault}") from None
            raise InputError(
                f"{self._place} does not answer ({type(error).__name__}). Check that it runs, and "
                "its address."
            ) from None

    def _without_secrets(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return redact(text)
