"""Changes to a table in service: checked whole, written to disk, applied, and only then acknowledged."""

from rulecache.service.changer import Ack, Changer

__all__ = ["Ack", "Changer"]
