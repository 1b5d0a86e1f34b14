"""Simulated measurements with known answers."""
