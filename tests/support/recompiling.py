"""Solve a scenario by some methods, and print how often each kernel was compiled."""

import json
import sys
from dataclasses import replace

import numba

from hpcsignal import Options, read_scenario, solve

scenario = replace(read_scenario(sys.argv[1]), horizon_s=300)
for options in json.loads(sys.argv[2]):
    solve(scenario, Options(**options))
counts = {
    f"{name}.{key}": len(value.signatures)
    for name, module in sys.modules.copy().items()
    if name.startswith("hpcsignal.")
    for key, value in vars(module).items()
    if isinstance(value, numba.core.dispatcher.Dispatcher) and value.targetoptions.get("nogil")
}
print(json.dumps(counts))
