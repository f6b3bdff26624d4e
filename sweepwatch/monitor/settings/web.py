"""[web]."""

import ipaddress
from typing import Self

from pydantic import Field, model_validator

from sweepwatch.monitor.settings.base import Port, Secret, Section


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Web(Section):
    host: str = Field(
        "127.0.0.1",
        description="The address to listen on. Any but a loopback address needs `token`.",
    )
    port: Port = Field(8750, description="The TCP port.")
    token: Secret | None = Field(
        None,
        description="The access token, of at least 16 characters. Default: a random one, kept "
        "in `web.token` in the data folder.",
    )
    public_url: str | None = Field(
        None,
        pattern=r"^https?://[^@\s#?]+$",
        description="The address that people use, for the links in alerts. Default: "
        "`http://HOST:PORT`.",
    )

    @model_validator(mode="after")
    def _not_open_to_all(self) -> Self:
        if not is_loopback(self.host) and self.token is None:
            raise ValueError(
                f"host {self.host!r} is not a loopback address, so it needs a token: "
                'add token = { env = "SWEEPWATCH_TOKEN" }'
            )
        return self

    @property
    def address(self) -> str:
        return f"http://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    @property
    def link(self) -> str:
        """Where a person finds the dashboard."""
        return (self.public_url or self.address).rstrip("/")
