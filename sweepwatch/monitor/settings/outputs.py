"""[influxdb] and [mqtt]."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from sweepwatch.monitor.settings.base import Port, Secret, Section, SitePath

CHANNEL_KINDS = (
    "dt_s",
    "dt_differential_s",
    "dvv",
    "amplitude_ratio",
    "nrms",
    "predictability",
    "snr",
)


class Output(Section):
    """The keys that both outputs have."""

    ca_file: SitePath | None = Field(
        None,
        description="PEM certificates to trust in place of the system's, for a private authority.",
    )
    cert_file: SitePath | None = Field(
        None, description="This client's PEM certificate, for a server that asks for one."
    )
    key_file: SitePath | None = Field(
        None, description="The unencrypted PEM key of `cert_file`, unless that file holds it too."
    )
    channel_kinds: tuple[str, ...] | None = Field(
        None,
        description="The kinds that are sent for each channel, such as "
        '`["dt_differential_s"]`. `[]` sends none. Default: all.',
    )
    channel_step: int = Field(
        1, ge=1, description="Send only channels 0, step, 2 × step and so on."
    )

    def sends_per_channel(self, kind: str) -> bool:
        return self.channel_kinds is None or kind in self.channel_kinds

    @field_validator("channel_kinds")
    @classmethod
    def _known_kinds(cls, kinds: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if unknown := [kind for kind in kinds or () if kind not in CHANNEL_KINDS]:
            raise ValueError(
                f"there is no {unknown[0]!r} per channel; choose from {', '.join(CHANNEL_KINDS)}"
            )
        return kinds

    def _check_certificates(self, encrypted: bool, switch: str) -> None:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file is the key of cert_file; add that")
        if (self.ca_file or self.cert_file) and not encrypted:
            raise ValueError(f"certificates are used only with {switch}")


class InfluxDb(Output):
    """With `bucket`, the v2 write API; with `database`, the /write of 1.x."""

    url: str = Field(
        pattern=r"^https?://[^@\s]+$",
        description='The server\'s address, such as `"http://127.0.0.1:8086"`.',
    )
    bucket: str | None = Field(
        None, description="Write to this bucket with the v2 API, which InfluxDB 1.8, 2 and 3 offer."
    )
    org: str = Field("-", description="The organisation that owns `bucket`.")
    database: str | None = Field(
        None,
        description="Write to this database with the `/write` API of InfluxDB 1. Give this or "
        "`bucket`.",
    )
    token: Secret | None = Field(
        None,
        description="An API token. With `database`, `user:password` is sent as Basic "
        "authentication.",
    )

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if (self.bucket is None) == (self.database is None):
            raise ValueError("give bucket (InfluxDB 2 and 3) or database (1.x), not both")
        self._check_certificates(self.url.startswith("https"), "an https:// url")
        return self


class Mqtt(Output):
    host: str = Field(description="The broker's address.")
    port: Port = Field(1883, description="The broker's TCP port.")
    tls: bool = Field(False, description="Connect with TLS.")
    username: str | None = Field(None, description="The login at the broker.")
    password: Secret | None = Field(None, description="The password for `username`.")
    prefix: str = Field(
        "sweepwatch", pattern=r"^[^#+$\x00][^#+\x00]*$", description="The start of every topic."
    )

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password is sent only with a username; add one")
        self._check_certificates(self.tls, "tls = true")
        return self
