"""From a measurement and its factorization to physical modes and dispersion."""

from wimf_hpc.modal.result import Analysis, Components, Modes, Sensors

__all__ = ["Analysis", "Components", "Modes", "Sensors"]
