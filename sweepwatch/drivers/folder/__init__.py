"""A folder into which an instrument drops files, as a stream."""

from sweepwatch.drivers.folder.driver import FolderDriver
from sweepwatch.drivers.folder.frames import frames_between
from sweepwatch.drivers.folder.ledger import Arrival, Ledger
from sweepwatch.drivers.folder.scan import Watch

__all__ = ["Arrival", "FolderDriver", "Ledger", "Watch", "frames_between"]
