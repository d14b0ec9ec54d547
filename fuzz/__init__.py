"""libFuzzer harnesses for the C kernels. README.md says how they work."""
