"""What Grafana's provisioning files and HTTP API take, with no room for an unknown key."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

Uid = Annotated[str, Meta(pattern=r"^[a-zA-Z0-9_-]{1,40}$")]
Title = Annotated[str, Meta(min_length=1, max_length=190)]
Duration = Annotated[str, Meta(pattern=r"^\d+[smhd]$")]
Url = Annotated[str, Meta(pattern=r"^https?://")]


class Strict(Struct, kw_only=True, forbid_unknown_fields=True, rename="camel"):
    pass


class InfluxOptions(Strict):
    db_name: str
    http_mode: Literal["GET", "POST"]
    http_header_name1: Literal["Authorization"]
    tls_skip_verify: bool = False
    own_authority: bool = field(default=False, name="tlsAuthWithCACert")


class DataSource(Strict):
    name: Title
    uid: Uid
    type: Literal["influxdb"]
    access: Literal["proxy"]
    url: Url
    json_data: InfluxOptions
    secure_json_data: dict[Literal["httpHeaderValue1", "tlsCACert"], str] = {}
    is_default: bool = False
    version: int = 0


class Provider(Strict):
    name: str
    type: Literal["file"]
    folder: Title
    update_interval_seconds: int
    options: dict[Literal["path"], str]


class Receiver(Strict):
    uid: Uid
    type: Literal["email"]
    settings: dict[Literal["addresses"], Annotated[str, Meta(min_length=3)]]


class NamedReceiver(Receiver):
    name: Title


class ContactPoint(Strict):
    org_id: int
    name: Title
    receivers: list[Receiver]


class InfluxModel(Strict):
    ref_id: str
    datasource: dict[Literal["type", "uid"], str]
    raw_query: bool
    query: str
    result_format: Literal["time_series"]
    alias: str


class Reduce(Strict, tag="reduce"):
    ref_id: str
    expression: str
    reducer: Literal["last", "min", "max", "mean", "sum", "count"]


class Evaluator(Strict):
    type: Literal["gt", "lt"]
    params: tuple[float]


class Threshold(Strict, tag="threshold"):
    ref_id: str
    expression: str
    conditions: tuple[dict[Literal["evaluator"], Evaluator]]


class Step(Strict):
    ref_id: str
    datasource_uid: Uid
    relative_time_range: dict[Literal["from", "to"], int]
    model: dict[str, Any]


class Notifying(Strict):
    receiver: str
    repeat_interval: Duration = field(name="repeat_interval")


class Rule(Strict):
    uid: Uid
    title: Title
    condition: str
    data: list[Step]
    pending: Duration = field(name="for")
    no_data_state: Literal["NoData", "Alerting", "OK", "KeepLast"]
    exec_err_state: Literal["Error", "Alerting", "OK", "KeepLast"]
    labels: dict[str, str]
    annotations: dict[str, str]
    notification_settings: Notifying = field(name="notification_settings")


class ApiRule(Rule):
    folder_uid: Uid = field(name="folderUID")
    rule_group: Title
    is_paused: bool = False


class ApiGroup(Strict):
    title: Title
    folder_uid: Uid
    interval: Annotated[int, Meta(multiple_of=10, gt=0)]
    rules: list[ApiRule]


class Group(Strict):
    org_id: int
    name: Title
    folder: Title
    interval: Duration
    rules: list[Rule]


class Folder(Strict):
    uid: Uid
    title: Title


class SavedDashboard(Strict):
    dashboard: dict[str, Any]
    folder_uid: Uid
    overwrite: bool = False


class File(Strict):
    api_version: Literal[1]


class DataSourcesFile(File):
    datasources: list[DataSource]


class ProvidersFile(File):
    providers: list[Provider]


class ContactPointsFile(File):
    contact_points: list[ContactPoint]


class RulesFile(File):
    groups: list[Group]
