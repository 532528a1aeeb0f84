"""Every method on centred and on shifted functions: the ratio of the median errors.

A ratio far above 1 marks a method that is good at finding the origin, not at optimising.
"""

import common

import jaxswarm as js


def main() -> None:
    args = common.start(common.parser(__doc__))
    methods = ["gwo"] if args.quick else list(js.METHODS)
    names = ["sphere"] if args.quick else ["sphere", "rastrigin"]
    problems = [js.suite.get(name, 10) for name in names]
    study = js.Study(
        methods, problems, runs=30, evaluations=20_000, key=args.seed, centre_bias=True
    )
    rows = common.run(study, args, "centre-bias").centre_bias().rows
    common.show(
        "10 variables, 20,000 evaluations, 30 runs; errors below 1e-8 count as equal", rows, args
    )


if __name__ == "__main__":
    main()
