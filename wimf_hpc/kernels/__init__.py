"""Compiled loops. Arrays and scalars in and out, nothing else."""
