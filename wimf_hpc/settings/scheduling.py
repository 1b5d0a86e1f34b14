"""Settings of Slurm jobs."""

from dataclasses import dataclass

from wimf_hpc.settings.base import Group


@dataclass(frozen=True, kw_only=True)
class Scheduling(Group):
    pass
