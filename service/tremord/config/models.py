"""The configuration's models. Their descriptions are the config reference."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    SecretStr,
    field_validator,
    model_validator,
)

from tremord.config.expect import ExpectConfig
from tremord.config.notify import NotifyConfig
from tremord.config.section import Name, Positive, Section
from tremord.core.streams import canonical_pattern

Preset = Literal["earthquake", "tremor", "array", "paper"]
_SWITCH_WORDS = ("true", "false", "yes", "no", "on", "off", "none", "0", "1")


def split_address(address: str, default_port: int) -> tuple[str, int]:
    """HOST, HOST:PORT or [IPV6]:PORT."""
    host, colon, port = address.strip().rpartition(":")
    if not colon or port.endswith("]"):
        host, port = address.strip(), str(default_port)
    if not host or set(host) & set("/@ ") or not (port.isascii() and port.isdigit()) or int(port) > 65535:
        raise ValueError(f'write the address as HOST:PORT, such as "127.0.0.1:{default_port}"')
    return host.strip("[]"), int(port)


class SeedLinkConfig(Section):
    """A SeedLink server. Several may carry the same stations."""

    address: str = Field(description="HOST:PORT; the port is 18000 if left out.")
    start: datetime | None = Field(
        default=None, description="Where a first run begins, in UTC. Default: far enough back to warm up."
    )
    tls: bool | None = Field(default=None, description="Use verified TLS. Default: only on port 18500.")
    protocol: Literal[3, 4] | None = Field(
        default=None, description="SeedLink version. Default: the newest that the server offers."
    )

    @field_validator("address")
    @classmethod
    def _is_an_address(cls, address: str) -> str:
        split_address(address, 18000)
        return address.strip()


class MqttConfig(Section):
    """The broker that alarms and status are published to."""

    host: str = Field(default="127.0.0.1", min_length=1, description="The broker's host name or address.")
    port: int | None = Field(default=None, ge=1, le=65535, description="Default: 1883, or 8883 with TLS.")
    topic_prefix: str = Field(
        default="tremord",
        pattern=r"^[^#+$/\x00-\x1f]([^#+\x00-\x1f]{0,199})$",
        description="Starts every topic.",
    )
    username: str | None = Field(default=None, min_length=1, description="User name for the broker.")
    password: SecretStr | None = Field(default=None, description="The password itself.")
    password_env: str | None = Field(default=None, description="An environment variable that holds it.")
    password_file: Path | None = Field(default=None, description="A file that holds it.")
    tls: bool = Field(default=False, description="Use TLS, and verify the broker's certificate and name.")
    ca_file: Path | None = Field(default=None, description="Certificates to trust instead of the system's.")

    @field_validator("host")
    @classmethod
    def _is_a_bare_host(cls, host: str) -> str:
        # A URL may carry a password, which would then be logged as the host's name.
        if not host.strip() or set(host.strip()) & set("/@ ") or host.count(":") == 1:
            raise ValueError("give only the host's name; port, tls, username and password are separate keys")
        return host.strip()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        given = sum(source is not None for source in (self.password, self.password_env, self.password_file))
        if given > 1:
            raise ValueError("give only one of password, password_env and password_file")
        if given and self.username is None:
            raise ValueError("a password needs a username; add one")
        if self.ca_file and not self.tls:
            raise ValueError("ca_file is set but TLS is off; add tls = true")
        return self


class HttpConfig(Section):
    """The read-only page, metrics and health checks."""

    listen: str = Field(default="127.0.0.1:9480", description="HOST:PORT to serve on.")

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, address: str) -> str:
        split_address(address, 9480)
        return address.strip()


class DetectorConfig(Section):
    """A group of sensors that are watched together."""

    name: Name = Field(description="Appears in alarm ids, topics and metrics. Letters, digits and _ . -")
    streams: tuple[Annotated[str, AfterValidator(canonical_pattern)], ...] = Field(
        min_length=1, description="NET.STA.LOC.CHA patterns, with * and ? as wildcards."
    )
    exclude: tuple[Annotated[str, AfterValidator(canonical_pattern)], ...] = Field(
        default=(), description="Patterns that are taken out of streams."
    )
    preset: Preset = Field(default="earthquake", description="What to look for.")
    band_hz: tuple[Positive, Positive] | None = Field(
        default=None,
        description="[low, high]. Default: the preset's usual band, lowered if the rates need it.",
    )
    max_delay_s: float | None = Field(
        default=None,
        ge=0,
        le=300,
        description="The longest that a signal takes to cross the stations. "
        "Default: 3 (earthquake), 10 (tremor), 1 (array), 0.4 (paper).",
    )
    false_alarms_per_day: float = Field(
        default=1, ge=1e-3, le=2000, description="How often noise alone may raise an alarm."
    )
    velocity_m_s: Positive | None = Field(
        default=None,
        description="Speed of the wave used to locate: P for earthquakes, S for tremor. "
        "Default: fitted to each alarm, within the range of ice and rock.",
    )
    expect: ExpectConfig | None = Field(default=None, description="Mark alarms that come from elsewhere.")
    distance_law: tuple[float, float, float] = Field(
        default=(1.11, 0.00189, -2.09),
        description="[a, b, c] in ML = log10(A) + a log10(R) + b R + c, with A in nm and R in km. "
        "The default is IASPEI's.",
    )
    families: Path | bool | None = Field(
        default=None,
        description="Earthquake preset: a file from `replay --save-families` to begin with, or false to "
        "learn no families. Default: learn them from the data.",
    )
    window_s: float | None = Field(
        default=None,
        gt=0,
        le=600,
        description="Expert: the span from which delays and weights are estimated.",
    )
    step_s: float | None = Field(default=None, gt=0, le=60, description="Expert: time between decisions.")
    guard: bool | None = Field(
        default=None,
        description="Paper preset: keep the scored sample out of the window. Default: true. "
        "The other presets have no guard.",
    )
    drift: Positive | None = Field(
        default=None,
        description="Expert: multiplies how far the learned drift stands above the noise's median. "
        "For the paper preset, a fixed drift instead of a learned one.",
    )
    threshold: Positive | None = Field(
        default=None, description="Expert: a fixed threshold; false_alarms_per_day then has no effect."
    )
    min_stations: int | None = Field(
        default=None,
        ge=2,
        description="Expert: with fewer stations delivering, the detector is blind. "
        "Default: 3, or 2 if only two are known.",
    )
    max_wait_s: float = Field(
        default=10, ge=0, le=3600, description="Expert: how long to wait for a record that is overdue."
    )
    warmup_s: float | None = Field(
        default=None,
        gt=0,
        le=86400,
        description="Expert: noise to learn from before the first alarm. "
        "Default: 30 to 300, by band and preset; 500 for paper.",
    )
    known_delays_s: dict[str, float] | None = Field(
        default=None,
        description='Paper preset: fixed delays by stream or station, such as {"UU.FORU" = 0.1}, '
        "instead of estimated ones.",
    )
    delay_tolerance_s: Positive | None = Field(
        default=None, description="Paper preset: δ of Algorithm 1. Default: one sample."
    )
    max_iterations: int | None = Field(
        default=None, ge=1, le=20, description="Paper preset: n_max of Algorithm 1."
    )

    @field_validator("streams", "exclude", mode="before")
    @classmethod
    def _one_pattern_is_a_list(cls, streams: object) -> object:
        return [streams] if isinstance(streams, str) else streams

    @field_validator("preset", mode="before")
    @classmethod
    def _any_case(cls, preset: object) -> object:
        return preset.strip().lower() if isinstance(preset, str) else preset

    @field_validator("families", mode="before")
    @classmethod
    def _is_a_switch_or_a_path(cls, families: object) -> object:
        if isinstance(families, str) and families.strip().lower() in _SWITCH_WORDS:
            raise ValueError("write true or false without quotes, or the path of a families file")
        if not isinstance(families, str | Path | bool | None):
            raise ValueError('must be true, false or a path in "quotes"')
        return families

    @field_validator("band_hz")
    @classmethod
    def _band_is_wide_enough(cls, band_hz: tuple[float, float] | None) -> tuple[float, float] | None:
        if band_hz and band_hz[1] < 1.1 * band_hz[0]:
            raise ValueError("write [low, high], with high at least 10% above low")
        return band_hz

    @property
    def learns_families(self) -> bool:
        return self.preset == "earthquake" and self.families is not False

    @model_validator(mode="after")
    def _keys_suit_the_preset(self) -> Self:
        for key in ("known_delays_s", "delay_tolerance_s", "max_iterations"):
            if getattr(self, key) is not None and self.preset != "paper":
                raise ValueError(f'{key} applies only to preset = "paper"; remove it or change the preset')
        if self.families and self.preset != "earthquake":
            raise ValueError('families applies only to preset = "earthquake"; remove it or change the preset')
        return self


class Config(Section):
    """A whole configuration file. Relative paths start from the file's folder."""

    state_dir: Path = Field(default=Path("state"), description="Holds the alarm journal and checkpoints.")
    inventory: Path | None = Field(
        default=None, description="StationXML or CSV, for locating. Responses add units and ML."
    )
    instance: Name | None = Field(
        default=None, description="Names this daemon in its status topic. Default: the host name."
    )
    retention_days: Positive = Field(default=365, description="How long delivered alarms are kept.")
    seedlink: tuple[SeedLinkConfig, ...] = Field(default=(), description="One or more for the daemon.")
    mqtt: MqttConfig | None = Field(default=None, description="Without it, alarms are only stored.")
    http: HttpConfig = Field(default=HttpConfig(), description="The page, metrics and health checks.")
    page_url: str | None = Field(
        default=None,
        pattern=r"^https?://[^\s@#?]{1,200}$",
        description="The page's address for links in notices. Default: from http.listen.",
    )
    notify: tuple[NotifyConfig, ...] = Field(default=(), description="None or more.")
    detector: tuple[DetectorConfig, ...] = Field(min_length=1, description="One or more.")

    @field_validator("detector")
    @classmethod
    def _names_differ(cls, detectors: tuple[DetectorConfig, ...]) -> tuple[DetectorConfig, ...]:
        names = [detector.name.lower() for detector in detectors]
        for detector in detectors:
            if names.count(detector.name.lower()) > 1:
                raise ValueError(f"two detectors are named {detector.name!r}; rename one")
        return detectors

    @model_validator(mode="after")
    def _notices_can_be_sent(self) -> Self:
        names = [notify.name.lower() for notify in self.notify]
        detectors = [detector.name for detector in self.detector]
        for notify in self.notify:
            if names.count(notify.name.lower()) > 1:
                raise ValueError(f"two [[notify]] are named {notify.name!r}; rename one")
            if unknown := [name for name in notify.detectors or () if name not in detectors]:
                raise ValueError(
                    f"notify {notify.name!r}: no detector is named {unknown[0]!r}; "
                    f"there are {', '.join(detectors)}"
                )
        return self

    @model_validator(mode="after")
    def _marks_need_coordinates(self) -> Self:
        for detector in self.detector:
            if detector.expect and self.inventory is None:
                raise ValueError(
                    f"detector {detector.name!r} has expect, which needs coordinates; "
                    'add inventory = "stations.xml" at the top of the file'
                )
        return self
