"""What each strategy of `auto` is worth: the BBOB score in 10 variables when it is left out.

The instances are those that `auto` was tuned on.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import bbob
import common

import jaxswarm as js


class Without(js.Auto):
    name: str = ""

    def recipe(self, problem):
        usual = super().recipe(problem)
        return usual._replace(entries={n: e for n, e in usual.entries.items() if n != self.name})


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.set_defaults(functions=range(1, 25), per_variable=10_000, instances=[11, 12])
    args, rows, dim = common.start(parser), [], 10
    args.out = None  # stored runs would not know which strategies they had
    if args.quick:
        args.functions, args.instances, args.per_variable, dim = [1], [11], 1100, 2
    for name in (
        ["large_cmaes"] if args.quick else ["", "local", "coordinates", "large_cmaes", "lsrtde"]
    ):
        hits = bbob.measure(Without(name=name), dim, args)
        groups = {group: bbob.score(hits, functions) for group, functions in bbob.GROUPS.items()}
        rows.append({"without": name or "-", "score": bbob.score(hits)} | groups)
    common.show("Share of BBOB targets reached", rows, args)
