"""Builds the settings from their table, led by the structs' own types.

A field that is added to a struct is thereby read, checked and suggested, with no change here.
"""

import operator
import re
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from msgspec import inspect as types

from schemas.errors import InputError
from schemas.limits import MAX_NAME_CHARACTERS
from schemas.messages import GATE_ID_PATTERN
from schemas.settings import Settings
from schemas.settings.notifications import SMTP_PASSWORD_VARIABLE
from services.settings.access import misplaced_secret
from services.settings.document import Document, Keys, fold, is_private
from services.settings.spelling import show, to_bool, to_date, to_number

_BOUNDS = {
    "gt": (operator.gt, "above"),
    "ge": (operator.ge, "at least"),
    "lt": (operator.lt, "below"),
    "le": (operator.le, "at most"),
}
_SECRET = re.compile("token|password|secret")
_SETTINGS = types.type_info(Settings)


def convert(document: Document) -> Settings:
    return _value(document, (), document.table, _SETTINGS)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question with the nearest match and a space after it, or nothing."""
    folded = {fold(one): one for one in known}
    wanted = fold(name)[:MAX_NAME_CHARACTERS]
    longer = [one for one in folded if len(wanted) >= 3 and wanted in one]
    nearest = get_close_matches(wanted, folded, 1, 0.8) or longer
    nearest = nearest or get_close_matches(wanted, folded, 1)
    return f"Did you mean {folded[nearest[0]]}? " if nearest else ""


@lru_cache(maxsize=4_096)
def _is_gate_setting(key: str) -> bool:
    return any(home.startswith("gates") for home in homes(key))


def homes(key: str, kind: types.Type = _SETTINGS, keys: Keys = ()) -> list[str]:
    """The tables in which a setting of this name may stand."""
    if isinstance(kind, types.DictType):
        return homes(key, kind.value_type, (*keys, "NAME"))
    if not isinstance(kind, types.StructType):
        return []
    here = [".".join(keys)] if keys and fold(key) in kind.cls.__struct_fields__ else []
    return here + [home for f in kind.fields for home in homes(key, f.type, (*keys, f.name))]


def _value(document: Document, keys: Keys, value: Any, kind: types.Type) -> Any:
    try:
        match kind:
            case types.UnionType():
                return _value(document, keys, value, _member(kind, value))
            case types.StructType():
                return _struct(document, keys, _table(keys, value), kind)
            case types.DictType():
                return _mapping(document, keys, _table(keys, value), kind)
            case types.ListType():
                items = value if isinstance(value, list) else [value]
                return [_value(document, keys, item, kind.item_type) for item in items]
            case _:
                return value if value == "" and _may_be_empty(keys) else _scalar(value, kind)
    except InputError:
        raise
    except ValueError as error:
        cause = str(error).removesuffix(".")
        if isinstance(value, str) and is_private(f"{keys[-1]} {value}"):
            cause = cause.replace(show(value), "this value")
        raise document.error(keys, f"{cause}.") from None


def _may_be_empty(keys: Keys) -> bool:
    """An empty column stands for a quantity that is not recorded."""
    return keys[2:3] in (("columns",), ("missing",)) and keys[4:] != ("unit",)


def _member(union: types.UnionType, value: object) -> types.Type:
    kinds: dict[type, type] = {dict: types.StructType, str: types.StrType}
    wanted = kinds.get(type(value), types.FloatType)
    members = [member for member in union.types if not isinstance(member, types.NoneType)]
    return next((member for member in members if isinstance(member, wanted)), members[0])


def _table(keys: Keys, value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(
            f"this must be a table, not {show(value)}. Give it the heading [{'.'.join(keys)}], "
            "in single brackets, and put its settings below."
        )
    return value


def _struct(document: Document, keys: Keys, table: dict[str, Any], kind: types.StructType) -> Any:
    fields = {field.name: field for field in kind.fields}
    given: dict[str, Any] = {}
    for key, value in table.items():
        if fold(key) not in fields:
            raise document.error((*keys, key), _unknown(keys, key, value, list(fields)))
        _put(document, keys, given, fold(key), value)
    values = {
        name: _value(document, (*keys, name), value, fields[name].type)
        for name, value in given.items()
    }
    for name, field in fields.items():
        if field.required and name not in values:
            raise ValueError(f"`{name}` is missing. Add it.")
    return kind.cls(**values)


def _put(document: Document, keys: Keys, table: dict[str, Any], key: str, value: object) -> None:
    """Joins tables whose headings differ only in letter case, as [Gates.a] and [gates.b] do."""
    if key not in table:
        table[key] = value
    elif isinstance(value, dict) and isinstance(table[key], dict):
        for inner, item in value.items():
            _put(document, (*keys, key), table[key], inner, item)
    else:
        raise document.error((*keys, key), f"{key} is given twice. Keep one of the two.")


def _unknown(keys: Keys, key: str, value: object, known: list[str]) -> str:
    if remedy := misplaced_secret(keys, key):
        return remedy
    if keys[:1] == ("notifications",) and re.search("token|password|secret|key", fold(key)):
        return (
            f"secrets do not go in this file. Put the mail server's in {SMTP_PASSWORD_VARIABLE}. "
            "For a webhook, name a variable in the route's `token_env` or `signing_key_env`."
        )
    if _SECRET.search(fold(key)):
        return "secrets do not go in this file. Put InfluxDB's in GATETWIN_INFLUXDB_TOKEN."
    if tables := homes(key):
        # Of several homes, one under the same first heading is the likeliest.
        tables.sort(key=lambda home: (home.split(".")[0] not in keys[:1], home.startswith("notif")))
        inside = f".{fold(key)}" if isinstance(value, dict) else ""
        return f"this does not belong here. Put it under the heading [{tables[0]}{inside}]."
    hint = suggestion(key, known)
    if not hint and not keys and isinstance(value, dict):
        hint = f"If it is a gate, write [gates.{key}]. "
    if not hint and keys == ("notifications",) and isinstance(value, dict):
        hint = f"If it is a route, write [notifications.routes.{key}]. "
    what = "table" if isinstance(value, dict) else "setting"
    return f"there is no such {what}. {hint}Known here: {', '.join(known)}."


def _mapping(document: Document, keys: Keys, table: dict[str, Any], kind: types.DictType) -> Any:
    of_gates = getattr(kind.key_type, "pattern", None) == GATE_ID_PATTERN
    values = {}
    for key, value in table.items():
        name = key.strip()
        if len(name) > MAX_NAME_CHARACTERS:
            cause = f"the limit for a name is {MAX_NAME_CHARACTERS} characters. Shorten it."
            raise document.error((*keys, key), cause)
        if of_gates and not isinstance(value, dict) and homes(name):
            cause = "this setting is in no gate. Name one in the heading: [gates.lower-left]."
            raise document.error((*keys, key), cause)
        if of_gates and not re.search(GATE_ID_PATTERN, name):
            cause = "a gate's name has 1 to 64 letters from a to z, digits, - or _. Rename it."
            raise document.error((*keys, key), cause)
        if keys == ("notifications", "routes"):
            _check_route_name(document, (*keys, key), value, kind.key_type)
        # In TOML a line belongs to the last heading above it, which is easily overlooked.
        if keys[0] == "gates" and not of_gates and _is_gate_setting(name):
            raise document.error((*keys, key), _unknown(keys, name, value, []))
        if name in values:
            raise document.error((*keys, key), f"{name} is given twice. Keep one of the two.")
        values[name] = _value(document, (*keys, name), value, kind.value_type)
    return values


def _check_route_name(document: Document, keys: Keys, value: object, kind: types.Type) -> None:
    if not isinstance(value, dict):
        cause = "this setting is in no route. Name one in the heading: [notifications.routes.duty]."
        raise document.error(keys, cause)
    _value(document, keys, keys[-1], kind)


def _scalar(value: object, kind: types.Type) -> object:
    if isinstance(value, str) and set(value.strip()) == {"?"}:
        raise ValueError("this is still to be filled in. Put the value in place of the `?`.")
    match kind:
        case types.BoolType():
            return to_bool(value)
        case types.DateType():
            return to_date(value)
        case types.IntType() | types.FloatType():
            return _number(value, kind)
        case types.LiteralType():
            return _choice(value, kind)
        case types.StrType():
            return _text(value, kind)
    raise NotImplementedError(f"settings of type {kind}")


def _number(value: object, kind: types.IntType | types.FloatType) -> int | float:
    number = to_number(value)
    whole = isinstance(kind, types.IntType)
    if whole and number != int(number):
        raise ValueError(f"{show(value)} has a fraction. Write a whole number.")
    bounds = [(getattr(kind, name), *rule) for name, rule in _BOUNDS.items()]
    bounds = [bound for bound in bounds if bound[0] is not None]
    if not all(holds(number, limit) for limit, holds, _ in bounds):
        allowed = " and ".join(f"{words} {limit:.10g}" for limit, _, words in bounds)
        raise ValueError(f"{show(value)} is out of range. Write a number that is {allowed}.")
    return int(number) if whole else float(number)


def _choice(value: object, kind: types.LiteralType) -> object:
    choices = {fold(str(choice)): choice for choice in kind.values}
    text = f"{value:g}" if isinstance(value, float) else str(value)
    if fold(text) not in choices:
        raise ValueError(
            f"{show(value)} is not available in this version of gatetwin. "
            f"{suggestion(text, map(str, kind.values))}"
            f"Leave the line out, or choose from: {', '.join(map(show, kind.values))}."
        )
    return choices[fold(text)]


def _text(value: object, kind: types.StrType) -> str:
    if not isinstance(value, str):
        raise ValueError(f"this must be one text in double quotes, not {show(value)}.")
    text = value.strip()
    if not text or "\0" in text:
        raise ValueError("this holds no usable text. Give it a value, or leave it out.")
    if kind.pattern and not re.search(kind.pattern, text):
        raise ValueError(
            f"{show(value)} is not allowed as a name. Start with a letter or digit, "
            "and use only those and _ . -"
        )
    return text
