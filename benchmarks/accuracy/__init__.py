"""How well modes are recovered, beside other methods. Run `python -m benchmarks.accuracy`."""
