"""Runs one program, `MODULE.FUNCTION LIBRARY OPTIONS`, and prints its figures as a line of JSON."""

import importlib
import json
import sys

path, library, options = sys.argv[1:]
module, function = path.split(".")
program = getattr(importlib.import_module(f"{__package__}.{module}"), function)
print(json.dumps(program(library, **json.loads(options))))
