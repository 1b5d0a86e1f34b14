"""Settings of how instrument files are read."""

from dataclasses import dataclass

from wimf_hpc.settings.base import Group


@dataclass(frozen=True, kw_only=True)
class Ingesting(Group):
    pass
