"""Instrument files to an archive."""

from wimf_hpc.ingest.run import Summary, ingest

__all__ = ["Summary", "ingest"]
