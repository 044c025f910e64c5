"""Who may reach a server and what they may do. It imports little, so mistakes show at once."""

import argparse
import getpass
import ipaddress
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from caliop.errors import CaliopError
from caliop_app.visitor import Visitor

_OAUTH_NEEDS = ("PANEL_OAUTH_KEY", "PANEL_OAUTH_SECRET", "CALIOP_USERS")


@dataclass(frozen=True)
class Login:
    """A shared password, or an OAuth provider and the patterns of the users who are let in."""

    password: str = field(default="", repr=False)
    provider: str = ""
    users: tuple[str, ...] = ()

    @classmethod
    def from_environment(cls) -> "Login | None":
        password = os.environ.get("CALIOP_PASSWORD", "").strip()
        provider = os.environ.get("PANEL_OAUTH_PROVIDER", "")
        if password and provider:
            raise CaliopError("CALIOP_PASSWORD and PANEL_OAUTH_PROVIDER are both set; choose one")
        if not provider:
            return cls(password) if password else None
        if missing := [name for name in _OAUTH_NEEDS if not os.environ.get(name)]:
            raise CaliopError(f"login by OAuth needs {' and '.join(missing)}: see docs/hosting.md")
        users = os.environ["CALIOP_USERS"].replace(",", " ").lower().split()
        return cls(provider=provider, users=tuple(users))

    def admits(self, user: str) -> bool:
        return any(fnmatchcase(user.lower(), pattern) for pattern in self.users)


@dataclass(frozen=True)
class Access:
    login: Login | None = None
    read_only: bool = False
    folders: tuple[Path, ...] = ()
    """The folders that granules may be added from, with their links resolved."""
    upload_limit: int = 10**9
    """The largest upload, in bytes."""
    prefix: str = ""
    """The path that the server is under, as in "/caliop"."""
    origins: tuple[str, ...] = ()
    """The names that a proxy gives this server, as in "lidar.example.org:8443"."""

    @property
    def is_personal(self) -> bool:
        """Whether the server is for the one who started it, who may be told of its folders."""
        return not (self.login or self.read_only or self.origins)

    def check_address(self, address: str) -> None:
        if not (self.login or is_loopback(address)):
            raise CaliopError(
                f"--address {address} would let anyone on the network in without a login. "
                "Set CALIOP_PASSWORD, or OAuth as in docs/hosting.md"
            )

    def answers_to(self, host: str) -> bool:
        """Any site can point its name at 127.0.0.1, so without a login the name has to be known."""
        known = {_without_port(origin) for origin in self.origins}
        name = _without_port(host.lower())
        return bool(self.login) or is_loopback(name) or name in known

    def trusts(self, origin: str, host: str) -> bool:
        """Whether a page from `origin` is this server's own.

        The browser's own name for the server counts, so tunnels and mapped ports need no setting.
        """
        return _host_of(origin) in (host.lower(), *self.origins)

    def visitor(self, user: str | None) -> Visitor:
        name = user if self.login else _system_user()
        return Visitor(name or "", not self.read_only, self.folders, bool(self.login))


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address.strip("[]")).is_loopback
    except ValueError:
        return address.lower() == "localhost"


def url_prefix(text: str) -> str:
    parts = [part for part in text.split("/") if part]
    if not all(re.fullmatch(r"\w[\w.-]*", part, re.ASCII) for part in parts):
        raise CaliopError(f"--prefix {text}: may hold only letters, digits and / . - _")
    return "".join(f"/{part}" for part in parts)


def origin_hosts(origins: Iterable[str]) -> tuple[str, ...]:
    for origin in origins:
        if not re.fullmatch(r"([\w.-]+|\[[\da-f:]+\])(:\d{1,5})?", _host_of(origin), re.ASCII):
            raise CaliopError(
                f"--allow-origin {origin}: name one host in full, as in https://lidar.example.org"
            )
    return tuple(map(_host_of, origins))


def _host_of(origin: str) -> str:
    host = re.sub(r"^https?://", "", origin.lower()).removesuffix("/")
    return host.removesuffix(":443" if origin.startswith("https:") else ":80")


def _without_port(host: str) -> str:
    return re.sub(r":\d+$", "", host)


def _system_user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):  # as in a container that is run under a bare number
        return ""


def access_from(options: argparse.Namespace) -> Access:
    from caliop.workspace.store import absolute

    for name in options.folder:
        if not os.path.isdir(absolute(name)):  # noqa: PTH112 (Path's may raise)
            raise CaliopError(f"--folder {name}: is not a folder")
    folders = filter(os.path.isdir, map(absolute, [*options.folder, *options.paths]))
    access = Access(
        login=Login.from_environment(),
        read_only=options.read_only,
        folders=tuple(dict.fromkeys(folders)),
        upload_limit=options.upload_limit * 10**6,
        prefix=url_prefix(options.prefix),
        origins=origin_hosts(options.allow_origin),
    )
    access.check_address(options.address)
    return access
