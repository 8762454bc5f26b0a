"""Test regret on the shortest-path task, with settings chosen on validation data."""

import itertools

import jax
import numpy as np

from benchmarks.support.measure import header, row
from examples import shortest_paths as task
from jaxipm._timing import timed

SEEDS = range(5)
RATES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
MUS = (0.001, 0.003, 0.01, 0.03)
METHODS = {
    "SPO+": (task.spo_plus, (0.0,)),
    "regret of the smoothed solution": (task.smoothed_regret, MUS),
    "barrier Fenchel–Young": (task.barrier, MUS),
    "barrier Fenchel–Young at 2ĉ − c": (task.reflected_barrier, MUS),
}


def main() -> None:
    jax.config.update("jax_enable_x64", False)
    draws = [task.draw(seed, sets=3) for seed in SEEDS]
    baseline = [task.regret(task.least_squares(training), test) for training, _, test in draws]

    def report(name: str, regrets: list[float], *more: str) -> None:
        ratio = np.mean(regrets) / np.mean(baseline)
        each = " ".join(f"{100 * regret:.1f}" for regret in regrets)
        row([name, f"{np.mean(regrets):.2%}", f"{ratio:.2f}", each, *more])

    header("method", "regret", "of least squares", "each seed, %", "one run, s", "compile, s")
    report("least squares", baseline, "", "")
    for name, (loss, mus) in METHODS.items():
        _, seconds, compiling = timed(lambda loss=loss: task.train(loss, draws[0][0], 0.1, 0.1), 1)
        regrets = []
        for training, validation, test in draws:
            models = [task.train(loss, training, *pair) for pair in itertools.product(RATES, mus)]
            chosen = models[np.argmin([task.regret(W, validation) for W in models])]
            regrets.append(task.regret(chosen, test))
        report(name, regrets, f"{seconds:.1f}", f"{compiling:.0f}")


if __name__ == "__main__":
    main()
