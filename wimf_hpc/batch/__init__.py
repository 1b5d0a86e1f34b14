"""Runs over whole archives: plan, run partitions, sum up."""

from wimf_hpc.batch.run import process
from wimf_hpc.batch.slurm import submit
from wimf_hpc.batch.summary import Summary

__all__ = ["Summary", "process", "submit"]
