"""Writes a harness's seeds: the calls that its kernels get from the codecs, on generated data.

Usage: python -m fuzz.seeds MODULE FOLDER
"""

import hashlib
import importlib
import sys
from collections import defaultdict
from pathlib import Path

from fuzz import workloads
from fuzz.calls import targets

MAX_SEED_BYTES = 1 << 15
SEEDS_PER_KERNEL = 60

# These choose an instruction set, and read no data.
_SWITCHES = {"paths", "use_path"}


def record(module_name):
    """Each kernel's calls during the module's workload, as inputs for the fuzzer."""
    kernels = importlib.import_module(f"hydrovault.codecs._{module_name}")
    seeds = defaultdict(set)

    def recording(name, place, target, kernel):
        def call(*arguments):
            seed = bytes([place]) + target.pack(_spread(arguments))
            if len(seed) <= MAX_SEED_BYTES:
                seeds[name].add(seed)
            return kernel(*arguments)

        return call

    for place, (name, target) in enumerate(targets(module_name).items()):
        setattr(kernels, name, recording(name, place, target, getattr(kernels, name)))
    getattr(workloads, module_name)()

    names = {name for name in dir(kernels) if name[0].islower()} - _SWITCHES
    if missed := names - seeds.keys():
        sys.exit(f"no target or no seed for: {', '.join(sorted(missed))}")
    return seeds


def _spread(arguments):
    for argument in arguments:
        yield from _spread(argument) if isinstance(argument, tuple) else [argument]


def main(module_name, folder):
    Path(folder).mkdir(parents=True)
    for name, seeds in record(module_name).items():
        by_digest = {hashlib.sha256(seed).hexdigest()[:12]: seed for seed in seeds}
        for digest in sorted(by_digest)[:SEEDS_PER_KERNEL]:
            Path(folder, f"{name}-{digest}").write_bytes(by_digest[digest])


if __name__ == "__main__":
    main(*sys.argv[1:])
