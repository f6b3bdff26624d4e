"""Field types shared by the site file's sections."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from sweepwatch.errors import InputError
from sweepwatch.textfile import read_text

_MOST_SECRET_BYTES = 2**20


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ChannelRef(NamedTuple):
    stream: str
    channel: int


def parse_range(text: Any) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d+)\s*:\s*(\d+)\s*", text) if isinstance(text, str) else None
    if not found or int(found[1]) >= int(found[2]):
        raise InputError(f'{text!r} is not a channel range such as "0:24", which excludes 24')
    return int(found[1]), int(found[2])


def _parse_channel(text: Any) -> Any:
    found = re.fullmatch(r"(.+):(\d+)", text) if isinstance(text, str) else None
    if not found:
        raise ValueError('write a stream and a channel number, such as "surface:0"')
    return found[1], int(found[2])


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError("names become file names: use letters, digits, - and _")
    return name


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError(f"there is no home folder {path.parts[0]}") from None


def _check_rising(pair: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= pair[0] < pair[1]:
        raise ValueError("write [low, high], neither below 0")
    return pair


Name = Annotated[str, AfterValidator(_check_name)]
Port = Annotated[int, Field(ge=1, le=65535)]
SitePath = Annotated[Path, AfterValidator(_beside_site_file)]
Interval = Annotated[tuple[float, float], AfterValidator(_check_rising)]
ChannelRange = Annotated[tuple[int, int], BeforeValidator(parse_range)]
Channel = Annotated[ChannelRef, BeforeValidator(_parse_channel)]


class Secret(Section):
    """Where a secret is kept. The site file never holds the secret itself."""

    env: str | None = Field(
        None, description="The name of an environment variable that holds the secret."
    )
    file: SitePath | None = Field(None, description="A file that holds the secret.")

    @model_validator(mode="before")
    @classmethod
    def _not_inline(cls, given: Any) -> Any:
        if isinstance(given, str):
            raise ValueError(
                'keep secrets out of this file: write { env = "NAME" } or { file = "PATH" }'
            )
        return given

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("give either env or file")
        return self

    def reveal(self) -> str:
        if self.file:
            try:
                value = read_text(self.file, _MOST_SECRET_BYTES).content
            except InputError as error:
                raise InputError(f"cannot read the secret: {error}") from error
        else:
            value = os.environ.get(self.env or "", "")
        if not value.strip():
            raise InputError(f"the secret in {self.file or f'${self.env}'} is empty or not set")
        return value.strip()
