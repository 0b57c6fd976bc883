"""Reads recordings as loggers, portals and spreadsheets write them, in constant memory."""

from knm_replay.files.catalog import read_streams
from knm_replay.files.options import ReadOptions
from knm_replay.files.stream import RecordedStream

__all__ = ["ReadOptions", "RecordedStream", "read_streams"]
