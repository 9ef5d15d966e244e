"""Changes to a table in service: checked whole, written to disk, applied, and only then acknowledged."""

from rulecache.changes.ack import Ack
from rulecache.changes.changer import Changer

__all__ = ["Ack", "Changer"]
