"""[influxdb] and [mqtt]."""

from typing import Self

from pydantic import Field, model_validator

from sweepwatch.monitor.settings.base import Port, Secret, Section


class InfluxDb(Section):
    """With `bucket`, the v2 write API; with `database`, the /write of 1.x."""

    url: str = Field(pattern=r"^https?://[^@\s]+$")
    bucket: str | None = None
    org: str = "-"
    database: str | None = None
    token: Secret | None = None

    @model_validator(mode="after")
    def _one_api(self) -> Self:
        if (self.bucket is None) == (self.database is None):
            raise ValueError("give bucket (InfluxDB 2 and 3) or database (1.x), not both")
        return self


class Mqtt(Section):
    host: str
    port: Port = 1883
    tls: bool = False
    username: str | None = None
    password: Secret | None = None
    prefix: str = Field("sweepwatch", pattern=r"^[^#+$\x00][^#+\x00]*$")

    @model_validator(mode="after")
    def _whose_password(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password is sent only with a username; add one")
        return self
