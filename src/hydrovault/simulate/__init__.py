"""Seeded simulators of what instruments record, for the demo, the tests and the benchmarks."""
