"""Small mistakes that the tests must catch: (what it is, the right code, the wrong code, ...).

They are grouped by their file under `jaxswarm`, and the `-k` of the tests that watch it.
"""

import re


def mistaken(source, *edits):
    """The source with each piece of right code replaced by the wrong code after it."""
    wrong = dict(zip(edits[::2], edits[1::2], strict=True))
    assert all(source.count(right) == 1 for right in wrong), edits
    return re.sub("|".join(map(re.escape, wrong)), lambda found: wrong[found[0]], source)


# fmt: off
MISTAKES = {
    ("methods/swarm/perch.py", "perch"): [
        ("the Lévy exponent's sign", "(-1 / self.levy_exponent)", "(1 / self.levy_exponent)"),
        ("sine and cosine swapped", "search.dim // 2, 0, 0.25)", "search.dim // 2, 0.25, 0)"),
        ("the jump does not shrink", "(search.iteration + 1).astype", "jnp.ones(()).astype"),
        ("relinking skips the third leader", "jnp.where(even, q, third)", "q"),
    ],
    ("methods/swarm/pso.py", "pso"): [
        ("draws per particle", "uniform_pair(x.shape)", "uniform_pair((len(x), 1))"),
        ("c1 and c2 swapped", "w, c1, c2 = (", "w, c2, c1 = ("),
        ("one draw for both pulls", "c2 * r2 * (guide", "c2 * r1 * (guide"),
        ("constriction without κ", "2 * self.constriction /", "2 /"),
    ],
    ("methods/swarm/bees.py", "bees"): [
        ("too many promising bees", "promising, self.promising_bees", "promising, self.elite_bees"),
        ("a threshold that is not squared", "< apart**2", "< apart"),
        ("one-sided flights", "bees, search.dim), -1, 1)", "bees, search.dim), 0, 1)"),
    ],
    ("methods/swarm/abc.py", "abc and not annealing"): [
        ("φ in [0, 1]", "uniform(own.shape, -1, 1)", "uniform(own.shape, 0, 1)"),
        ("abandoned one iteration late", "idle >= cast", "idle > cast"),
        ("weights of 1 / f", "1 / (1 + jnp.abs(f))", "1 / jnp.abs(f)"),
    ],
    ("methods/swarm/abc_annealing.py", "abc_annealing"): [
        ("w for e", "merit >= self.floor", "merit >= self.noise"),
        ("γ for η", "self.mean_weight * mean", "self.dance_threshold * mean"),
        ("β multiplies", "advantage / self.damping", "advantage * self.damping"),
    ],
    ("methods/swarm/gwo.py", "gwo"): [
        ("C in [0, 1]", "2 * r2 * (leader", "r2 * (leader"),
        ("A is never negative", "a * (2 * r1 - 1)", "a * r1"),
        ("a cubic schedule", "search.progress**2", "search.progress**3"),
    ],
    ("methods/swarm/cat.py", "cat and not randomized"): [
        ("tracers ignore c", "self.acceleration * search.draws", "search.draws"),
        ("SRD for CDC", "self.changed_share * search.dim", "self.seeking_range * search.dim"),
        ("a seeker always moves", "cats.improved_by(best_copy) if", "best_copy if"),
    ],
    ("methods/swarm/cat_randomized.py", "cat_randomized"): [
        ("momentum turned round", "(x - memory.previous)", "(memory.previous - x)"),
        ("the noise for the step", "self.tracing_step * downhill", "self.noise * downhill"),
        ("one failure too many", "failures >= self.patience", "failures > self.patience"),
    ],
    ("methods/swarm/bat.py", "bat"): [
        ("Rand < a turned round", "(0, 1)) < memory.loudness", "(0, 1)) > memory.loudness"),
        ("Rand > r turned round", "> memory.pulse_rate", "< memory.pulse_rate"),
        ("b_a for b_r", "-self.pulse_growth *", "-self.loudness_decay *"),
        ("the loudest for the mean", "jnp.mean(memory.loudness)", "jnp.max(memory.loudness)"),
    ],
    ("methods/swarm/cab.py", "cab"): [
        ("P and H swapped", "< self.move_probability", "< self.history_probability",
         "< self.history_probability", "< self.move_probability"),
        ("r in [0, 1]", "(2 * r - 1)", "r"),
        ("the worse of two survives", "jnp.tril(near, -1)", "jnp.triu(near, 1)"),
    ],
    ("methods/swarm/gsa.py", "gsa"): [
        ("an inverse square", "nonzero(apart))", "nonzero(apart) ** 2)"),
        ("gravity grows", "-self.decay *", "self.decay *"),
        ("every agent attracts", "count - (count - 1) * search.progress", "count"),
    ],
    ("methods/evolution/ga.py", "genetic"): [
        ("the mutation rate for crossover", "mates < self.crossover", "mates < self.mutation"),
        ("the mutation test turned round", "mutates < self.mutation", "mutates > self.mutation"),
        ("no elitism", "select(worst, elite, children)", "children"),
    ],
    ("methods/evolution/de.py", "de-"): [
        ("the crossover test turned round", "chance < self.crossover", "chance > self.crossover"),
        ("a sum for a difference", "rest[0] - rest[1]", "rest[0] + rest[1]"),
        ("clipping at the bounds", "search.pull_inside(crossed, population.x)", "crossed"),
    ],
    ("methods/evolution/lshade.py", "lshade"): [
        ("the memory of CR for F", "take(history.mutation, slot)", "take(history.crossover, slot)"),
        ("an arithmetic mean", "lehmer(f, weights)",
         "jnp.average(f, weights=weights)"),
        ("winners go into the archive", "history, parents.x, won", "history, tried.x, won"),
    ],
    ("methods/evolution/lsrtde.py", "lsrtde"): [
        ("the slot never advances", "(record.slot + any_won)", "record.slot"),
        ("no pressure towards the better", "take(by_rank, rank)", "rank"),
        ("losers join the best", "tried.only(won)", "tried"),
    ],
    ("methods/evolution/gaussian.py", "cmaes"): [
        ("c_σ for c_c", "(1 - c_c) * old.covariance_path", "(1 - c_sigma) * old.covariance_path"),
        ("no damping", "c_sigma / rates.d_sigma", "c_sigma"),
        ("c_1 for c_μ", "dtype) + c_mu * scatter", "dtype) + c_1 * scatter"),
    ],
    ("methods/local/bfgs.py", "bfgs_steps"): [
        ("no update", "where(sound & line.done,", "where(False,"),
        ("it never forgets", "jnp.where(continues | ~line.done,", "jnp.where(True,"),
        ("steepest descent", "iterate, product, self", "iterate, iterate.gradient, self"),
    ],
    ("methods/local/solvers/inverse_hessian.py", "bfgs_steps"): [
        ("a lost term", "return (1 + jnp.sum", "return (jnp.sum"),
        ("an update that is not symmetric", "jnp.outer(other, one)", "jnp.outer(one, other)"),
    ],
    ("methods/distribution/openes.py", "openes"): [
        ("no mirrored pairs", "mirrored=True", "mirrored=False"),
        ("ranks that are not centred", "(count - 1) - 0.5", "count"),
        ("the gradient lacks sigma", "gradient / nonzero(deviations)", "gradient"),
    ],
    ("methods/distribution/snes.py", "snes"): [
        ("other utilities", "members / 2 + 1", "members / 2"),
        ("utilities that do not sum to 0", " - 1 / members", ""),
        ("twice the rate", "self.sigma_rate / 2", "self.sigma_rate"),
    ],
    ("methods/local/multistart.py", "multistart"): [
        ("it never starts anew", "search.iteration == 0", "search.iteration >= 0"),
        ("it ignores x0", "search.iteration == 0", "search.iteration < 0"),
        ("another tolerance", "line, self.tolerance)", "line, 50.0)"),
    ],
    ("methods/local/grid.py", "grid"): [
        ("the upper end is left out", "np.array(axes) - 1, 1)", "np.array(axes), 1)"),
        ("a lopsided window", "search.clip(search.best.x - cell)", "search.best.x"),
        ("one pass too few", "turn // blocks >= passes - 1", "turn // blocks >= passes - 2"),
    ],
    ("auto/stopping.py", "evidence"): [
        ("one hit is enough", ">= agreement.hits", "> 0", ">= agreement.share *", ">= 0 *"),
        ("a plateau is enough", "& ~doubtful", ""),
    ],
    ("auto/evidence.py", "evidence"): [
        ("no search ever counts", "ends.ended & ends.independent", "False & ends.independent"),
        ("every end is the best", "alike, close)[2:]", "True, close)[2:]"),
    ],
    ("methods/wrappers/territories.py", "territor"): [
        ("territories overlap", "(places + 1) / cuts]", "(places + 2) / cuts]"),
        ("all share one territory", "// strides % cuts", "// strides % 1"),
        ("no bounds", "search.problem.within(lower, upper)", "search.problem"),
    ],
    ("methods/wrappers/relaunch.py", "launch"): [
        ("twice the margin", "self.radius, 1) *", "2 * self.radius, 1) *"),
        ("around the worst", "found.sorted()[: self.around]", "found.sorted()[-self.around :]"),
        ("the whole box again", ".within(launch.lower, launch.upper)", ""),
    ],
}
# fmt: on
