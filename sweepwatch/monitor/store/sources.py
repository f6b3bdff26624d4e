"""What must be remembered about a vibrator across restarts, and who changed it."""

import json
import time
from dataclasses import asdict, dataclass

from sweepwatch.monitor.store.database import Store


@dataclass(frozen=True)
class SourceState:
    armed: bool = False
    latch: str | None = None  # why it may not run until a person clears it
    turning: bool = False  # set before every start, and unset once the rotor must be at rest
    last_start_ns: int | None = None
    rest_until_ns: int = 0
    last_direction: int = -1


def load_state(store: Store, source: str) -> SourceState:
    row = store.execute("SELECT state FROM source_states WHERE source = ?", source).fetchone()
    return SourceState(**json.loads(row[0])) if row else SourceState()


def save_state(store: Store, source: str, state: SourceState) -> None:
    store.execute("REPLACE INTO source_states VALUES (?, ?)", source, json.dumps(asdict(state)))


def audit(store: Store, actor: str, action: str, target: str) -> None:
    store.execute(
        "INSERT INTO audit VALUES (NULL, ?, ?, ?, ?)", time.time_ns(), actor, action, target
    )
