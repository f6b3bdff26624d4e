"""A folder into which an instrument drops files, as a stream."""

from sweepwatch.drivers.folder.driver import FolderDriver
from sweepwatch.drivers.folder.frames import frames_between
from sweepwatch.drivers.folder.ledger import ArrivedFile, FileLedger
from sweepwatch.drivers.folder.scan import Watch

__all__ = ["ArrivedFile", "FileLedger", "FolderDriver", "Watch", "frames_between"]
