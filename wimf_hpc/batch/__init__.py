"""Runs over whole archives: plan, run partitions, sum up.

It imports nothing, so that the fork server can be started before the slow imports.
"""
