"""Settings of what is done to a measurement before the fit."""

from dataclasses import dataclass

from wimf_hpc.settings.base import Group


@dataclass(frozen=True, kw_only=True)
class Preparation(Group):
    pass
