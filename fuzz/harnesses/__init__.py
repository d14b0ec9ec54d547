"""One harness for each module of kernels. They run without NumPy: see calls.py."""
