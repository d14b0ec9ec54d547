"""Private. Seeded simulators of what instruments record, for the demo, tests and benchmarks."""
