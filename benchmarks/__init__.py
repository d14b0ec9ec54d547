"""Measurements that run the peers beside Hydrovault. Run each as `python -m benchmarks.NAME`."""
