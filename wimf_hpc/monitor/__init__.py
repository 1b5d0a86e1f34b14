"""What changed, and where: tracking, a baseline and alarms over a results store."""

from wimf_hpc.monitor.assessment import Assessment, assess

__all__ = ["Assessment", "assess"]
