"""Settings of monitoring and reports."""

from dataclasses import dataclass

from wimf_hpc.settings.base import Group


@dataclass(frozen=True, kw_only=True)
class Monitoring(Group):
    pass
