"""Runs the decoder as `python FOLDER`, whatever name the folder has been given."""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path

if "standalone" not in sys.modules:
    sys.modules["standalone"] = module_from_spec(ModuleSpec("standalone", None, is_package=True))
    sys.modules["standalone"].__path__ = [str(Path(__file__).parent)]

if __name__ == "__main__":
    from standalone.command import main

    sys.exit(main())
