"""Settings of how an archive is read."""

from dataclasses import dataclass

from wimf_hpc.settings.base import Group


@dataclass(frozen=True, kw_only=True)
class Reading(Group):
    pass
