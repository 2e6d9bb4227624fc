"""A service's address, as a user gives it."""

from urllib.parse import SplitResult, urlsplit

from schemas.errors import InputError


def split_address(url: str) -> SplitResult:
    if "@" in url or "?" in url:
        raise InputError(
            "The address cannot hold a name, a password or a query. Give the address alone, and "
            "put the token in GATETWIN_TOKEN."
        )
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return parts
    except ValueError:
        pass
    raise InputError(f"{url} is not an address. Write it as http://127.0.0.1:8080.")
