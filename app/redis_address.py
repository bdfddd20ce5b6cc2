"""What a Redis URL says: one server, or the Sentinels that know which server is the primary."""

from dataclasses import dataclass, field
from typing import Self
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

_SENTINEL = "+sentinel"
_SENTINEL_PORT = 26379
_FORMS = (
    "must be a redis://, rediss:// or unix:// URL, or redis+sentinel://HOST:PORT,HOST:PORT/NAME, "
    "with any password percent-encoded"
)

HostAndPort = tuple[str, int]


@dataclass(frozen=True, repr=False)
class RedisAddress:
    url: str
    """As redis-py reads it. Under Sentinel it has the login, database and options, and the first Sentinel's address."""
    sentinels: tuple[HostAndPort, ...] = ()
    primary_name: str = ""
    """The name under which the Sentinels watch the primary."""
    sentinel_login: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, url: str) -> Self:
        try:
            scheme = url.partition("://")[0]
            if scheme in ("redis" + _SENTINEL, "rediss" + _SENTINEL):
                return cls._of_sentinels(url)
            if scheme in ("redis", "rediss", "unix") and urlsplit(url).port != 0:
                return cls(url)
        except ValueError:  # Its message would quote part of the URL, which may be the password.
            pass
        raise ValueError(_FORMS)

    @classmethod
    def _of_sentinels(cls, url: str) -> Self:
        scheme, _, rest = url.partition("://")
        authority, _, rest = rest.partition("/")
        login, at, hosts = authority.rpartition("@")
        path, _, query = rest.partition("?")
        name, _, database = path.partition("/")
        places = [urlsplit(f"//{host}") for host in hosts.split(",")]
        if not name or not all(place.hostname for place in places):
            raise ValueError
        options = dict(parse_qsl(query))
        own = {key: options.pop(f"sentinel_{key}") for key in ("username", "password") if f"sentinel_{key}" in options}
        server = f"{scheme.removesuffix(_SENTINEL)}://{login}{at}{places[0].netloc}/{int(database or 0)}"
        sentinels = tuple((str(place.hostname), place.port or _SENTINEL_PORT) for place in places)
        return cls(f"{server}?{urlencode(options)}", sentinels, unquote(name), own)

    def passwords(self) -> list[str]:
        parts = urlsplit(self.url)
        found = [parts.password, dict(parse_qsl(parts.query)).get("password"), self.sentinel_login.get("password")]
        return [form for password in found if password for form in (password, unquote(password))]
