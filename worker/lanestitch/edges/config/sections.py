"""Every setting of the program, by section. Times are wall-clock seconds unless a setting says otherwise."""

import logging
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

from lanestitch.edges.config.client import check_guarantees, check_properties, is_secret_property
from lanestitch.edges.config.declarations import declarations, secret
from lanestitch.edges.config.sources import Given, gather
from lanestitch.errors import SettingsError
from lanestitch.stream.records.settings import Settings, check_ranges, setting

_SERVER = re.compile(r"(\w+://)?([\w.-]+|\[[0-9A-Fa-f:.]+\])(:(?P<port>[0-9]{1,5}))?")
_PREFIX = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}")


@dataclass(frozen=True, kw_only=True)
class KafkaSettings:
    """Where the brokers are, how to sign in, and how the topics are used."""

    servers: str = setting("localhost:9092", "Brokers to start from, as `HOST:PORT,HOST:PORT`.")
    prefix: str = setting("lanestitch", "Starts the name of every topic, group and transactional id.")
    partitions: int = setting(8, "Partitions of each topic that `topics create` makes.", 1, 10_000)
    replication: int | None = setting(None, "Replicas of those; one for each broker, up to 3, unless set.", 1, 32)
    retention_days: float = setting(7.0, "How long those topics keep their records.", 0.001, 36_500)
    commit_interval: float = setting(0.5, "How long a worker gathers results before it commits them.", 0, 30)
    session_timeout: float = setting(10.0, "How soon a dead worker's partitions go to another.", 1, 300)
    connect_timeout: float = setting(5.0, "How long a command tries to reach a broker when it starts.", 0.5, 3600)
    max_message_bytes: int = setting(900_000, "Anything larger is sent in numbered parts.", 1_000, 100_000_000)
    max_record_bytes: int = setting(16_000_000, "A larger input record is `over_limit`.", 1_000, 1_000_000_000)
    tls: bool = setting(False, "Encrypt and check the broker's certificate. Any `tls_*` setting turns this on.")
    tls_ca_file: str | None = setting(None, "PEM certificates to trust; the system's unless set.")
    tls_cert_file: str | None = setting(None, "This client's PEM certificate, for mutual TLS.")
    tls_key_file: str | None = setting(None, "The PEM key of that certificate.")
    tls_key_password: str | None = secret("Unlocks that key.")
    sasl_mechanism: Literal["SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN"] = setting(
        "SCRAM-SHA-512", "How the user signs in."
    )
    username: str | None = setting(None, "The SASL user. Setting it turns SASL on.")
    password: str | None = secret("That user's password.")
    client: Mapping[str, str] = field(
        default_factory=dict,
        repr=False,
        metadata=setting({}, "Further librdkafka properties, as `-X` gives them.").metadata,
    )

    def __post_init__(self) -> None:
        check_ranges(self)
        for server in self.servers.split(","):
            address = _SERVER.fullmatch(server.strip())
            if address is None or not 0 < int(address["port"] or 9092) < 65536:
                raise SettingsError("servers must be HOST:PORT, or several with commas between them")
        if not _PREFIX.fullmatch(self.prefix):
            raise SettingsError(f"prefix must be up to 200 letters, digits, '.', '_' or '-', not {self.prefix!r}")
        _check_together(self, "username", "password")
        _check_together(self, "tls_cert_file", "tls_key_file")
        check_guarantees(self.client)

    def client_config(self) -> dict[str, Any]:
        """The librdkafka properties that every client starts from. Its log lines come out when it is polled."""
        check_properties(self.client)
        files = {name: getattr(self, name) for name in ("tls_ca_file", "tls_cert_file", "tls_key_file")}
        for name, path in files.items():
            if path and not os.access(path, os.R_OK):
                raise SettingsError(f"kafka.{name} names {path!r}, which is missing or cannot be read")
        transport = "ssl" if self.tls or any(files.values()) else "plaintext"
        properties = {
            "bootstrap.servers": self.servers,
            "client.id": "lanestitch",
            "logger": logging.getLogger("librdkafka"),
            "security.protocol": f"sasl_{transport}" if self.username else transport,
            "ssl.ca.location": self.tls_ca_file,
            "ssl.certificate.location": self.tls_cert_file,
            "ssl.key.location": self.tls_key_file,
            "ssl.key.password": self.tls_key_password,
            "sasl.mechanisms": self.sasl_mechanism if self.username else None,
            "sasl.username": self.username,
            "sasl.password": self.password,
        }
        return {name: value for name, value in properties.items() if value is not None} | dict(self.client)


@dataclass(frozen=True, kw_only=True)
class RegistrySettings:
    """Where the schemas of other producers are found."""

    url: str | None = setting(None, "A Confluent Schema Registry. Setting it turns on its framing, in and out.")
    username: str | None = setting(None, "The user for its basic authentication.")
    password: str | None = secret("That user's password.")
    tls_ca_file: str | None = setting(None, "PEM certificates to trust for an `https` registry.")
    schema_dir: str | None = setting(None, "A folder of `.avsc` files: other versions that producers write.")

    def __post_init__(self) -> None:
        _check_together(self, "username", "password")
        if self.url is None:
            return
        if "@" in self.url:
            raise SettingsError("url must hold no credentials: set registry.username and registry.password")
        try:
            address = urlsplit(self.url)
            usable = address.scheme in ("http", "https") and address.hostname and address.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise SettingsError(f"url must be http://HOST:PORT or https://HOST:PORT, not {self.url!r}")


@dataclass(frozen=True, kw_only=True)
class HttpSettings:
    """The worker's port for `/metrics`, `/healthz` and `/readyz`."""

    host: str = setting("127.0.0.1", "The address to listen on; `0.0.0.0` is every IPv4 interface, `::` every one.")
    port: int | None = setting(None, "0 takes any free port. Unless set: 9464, or any if that is taken.", 0, 65535)
    stall_timeout: float = setting(120.0, "`/healthz` fails when the poll loop has not turned for this long.", 0.1)

    def __post_init__(self) -> None:
        check_ranges(self)


@dataclass(frozen=True, kw_only=True)
class LogSettings:
    """What goes to standard error."""

    level: Literal["debug", "info", "warning", "error"] = setting("info", "The least that is logged.")
    format: Literal["auto", "text", "json"] = setting("auto", "`auto` is text on a terminal and JSON elsewhere.")


@dataclass(frozen=True, kw_only=True)
class Config:
    """All the settings. Each field is a section of the TOML file."""

    stitching: Settings = field(default_factory=Settings)
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    registry: RegistrySettings = field(default_factory=RegistrySettings)
    http: HttpSettings = field(default_factory=HttpSettings)
    log: LogSettings = field(default_factory=LogSettings)

    def secrets(self) -> list[str]:
        """The values that must never be shown."""
        declared = [declared.value_in(self) for declared in DECLARED.values() if declared.secret]
        properties = [value for name, value in self.kafka.client.items() if is_secret_property(name)]
        return [value for value in declared + properties if value]


DECLARED = declarations(Config)
"""Every setting, by `section.key`."""


def load_config(
    path: str | Path | None = None,
    overrides: Mapping[str, object] | None = None,
    environ: Mapping[str, str] = os.environ,
) -> Config:
    """Read a TOML file, then `LANESTITCH_*` variables, then `overrides` by `section.key`. The last one wins.

    Raises SettingsError, which names the setting and where it was given.
    """
    given = gather(DECLARED, path, overrides or {}, environ)
    return Config(**{name: _section(name, kind, given) for name, kind in Config.__annotations__.items()})


def client_settings(config: str | Path | Config | None, servers: str | None, prefix: str | None) -> Config:
    """From the arguments of a `Producer` or a `Consumer`."""
    config = config if isinstance(config, Config) else load_config(config)
    given = config.kafka
    return replace(config, kafka=replace(given, servers=servers or given.servers, prefix=prefix or given.prefix))


def _section(name: str, kind: type, given: Mapping[str, Given]) -> Any:
    own = {DECLARED[key].name: entry for key, entry in given.items() if DECLARED[key].section == name}
    try:
        return kind(**{key: entry.value for key, entry in own.items()})
    except SettingsError as error:
        origins = {entry.origin for key, entry in own.items() if re.search(rf"\b{key}\b", str(error))}
        subject = f"{name}." if f"{name}.{str(error).split()[0]}" in DECLARED else ""
        raise SettingsError(f"{subject}{error} (from {' and '.join(sorted(origins)) or name})") from None


def _check_together(settings: object, one: str, other: str) -> None:
    for given, missing in (one, other), (other, one):
        if getattr(settings, given) and not getattr(settings, missing):
            raise SettingsError(f"{given} is set, so {missing} must be too")
