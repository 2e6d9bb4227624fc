"""A Bayesian neural network, fitted by variational inference (Vega's dissertation, section 2.3).

Every weight and bias has a standard normal prior, and an independent normal posterior whose mean
and deviation maximise the evidence lower bound. Under that posterior the sum that enters a unit is
normal too, so the sums are drawn rather than the weights: each row then has a network of its own,
at the cost of two products a layer. The two outputs are the target's mean and log deviation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from twin.arrays import Floats

_FIRST_LOG_DEVIATION = -4.0
_LEARNING_RATE = 0.01
_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.99
_STEPS_BETWEEN_REPORTS = 100
_HALF_LOG_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class _Layer:
    """What the gradient needs of a forward pass."""

    inputs: Floats  # (rows, inputs + 1): the last is the bias's 1
    variances: Floats  # (inputs + 1, outputs), of the weights
    # The derivative of each sum by its own variance.
    by_variance: Floats  # (rows, outputs)


@dataclass(frozen=True)
class Posterior:
    sizes: tuple[int, ...]  # inputs, the hidden layers, and the two outputs
    parameters: Floats  # (2, weights): the means, and the logarithms of the deviations
    # The deviation of the targets, where it is known and the second output is not to be used.
    noise: float | None = None

    @classmethod
    def initial(
        cls,
        inputs: int,
        hidden: Sequence[int],
        rng: np.random.Generator,
        noise: float | None = None,
    ) -> "Posterior":
        sizes = (inputs, *hidden, 2)
        means = np.concatenate(
            [rng.normal(0, 0.3 / np.sqrt(low), (low + 1) * high) for low, high in pairwise(sizes)]
        )
        return cls(sizes, np.array([means, np.full_like(means, _FIRST_LOG_DEVIATION)]), noise)

    def layers(self, values: Floats) -> list[Floats]:
        """Views (2, inputs + 1, outputs) of an array that is shaped like the parameters."""
        views, start = [], 0
        for low, high in pairwise(self.sizes):
            views.append(values[:, start : start + (low + 1) * high].reshape(2, low + 1, high))
            start += (low + 1) * high
        return views

    def draw(self, inputs: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The target's mean and deviation for each row, by a network drawn for that row."""
        outputs, _ = self._forward(inputs, rng)
        return outputs[:, 0], np.exp(self._log_deviation(outputs))

    def loss(
        self, inputs: Floats, targets: Floats, examples: float, rng: np.random.Generator
    ) -> tuple[float, Floats]:
        """The negative bound for each of so many examples, as a batch shows it; its gradient."""
        outputs, passes = self._forward(inputs, rng)
        log_deviation = self._log_deviation(outputs)
        precision_root = np.exp(-log_deviation)
        scores = (outputs[:, 0] - targets) * precision_root
        misfit = np.mean(0.5 * scores**2 + log_deviation) + _HALF_LOG_TWO_PI
        learnt = float(self.noise is None)
        slope = np.column_stack([scores * precision_root, learnt * (1 - scores**2)]) / len(targets)

        means, log_deviations = self.parameters
        variances = np.exp(2 * log_deviations)
        divergence = np.sum(0.5 * (means**2 + variances - 1) - log_deviations)
        gradient = np.array([means, variances - 1]) / examples

        stages = zip(passes, self.layers(self.parameters), self.layers(gradient), strict=True)
        for layer, weights, own in reversed(list(stages)):
            by_variance = slope * layer.by_variance
            own[0] += layer.inputs.T @ slope
            own[1] += 2 * layer.variances * ((layer.inputs**2).T @ by_variance)
            if layer is not passes[0]:
                units = layer.inputs[:, :-1]
                by_unit = slope @ weights[0, :-1].T
                by_unit += 2 * units * (by_variance @ layer.variances[:-1].T)
                slope = by_unit * (1 - units**2)
        return float(misfit + divergence / examples), gradient

    def _forward(self, values: Floats, rng: np.random.Generator) -> tuple[Floats, list[_Layer]]:
        passes: list[_Layer] = []
        for means, log_deviations in self.layers(self.parameters):
            inputs = np.ones((len(values), len(means)))
            inputs[:, :-1] = np.tanh(values) if passes else values
            variances = np.exp(2 * log_deviations)
            deviations = np.sqrt(inputs**2 @ variances)
            chance = rng.standard_normal(deviations.shape)
            values = inputs @ means + deviations * chance
            passes.append(_Layer(inputs, variances, chance / (2 * deviations)))
        return values, passes

    def _log_deviation(self, outputs: Floats) -> Floats:
        return outputs[:, 1] if self.noise is None else np.full(len(outputs), np.log(self.noise))


def fit(
    start: Posterior,
    batch: Callable[[], tuple[Floats, Floats]],
    examples: float,
    steps: int,
    rng: np.random.Generator,
    progress: Callable[[float], None] = lambda share: None,
) -> Posterior:
    """By Adam, with a rate that falls to zero. `batch` draws inputs and their targets."""
    posterior = Posterior(start.sizes, start.parameters.copy(), start.noise)
    parameters = posterior.parameters
    average, squares = np.zeros_like(parameters), np.zeros_like(parameters)
    for step in range(1, steps + 1):
        _, gradient = posterior.loss(*batch(), examples, rng)
        average += (1 - _MOMENTUM) * (gradient - average)
        squares += (1 - _SQUARES_MOMENTUM) * (gradient**2 - squares)
        rate = _LEARNING_RATE * (1 + np.cos(np.pi * step / steps)) / 2
        rate *= np.sqrt(1 - _SQUARES_MOMENTUM**step) / (1 - _MOMENTUM**step)
        parameters -= rate * average / (np.sqrt(squares) + 1e-12)
        if step % _STEPS_BETWEEN_REPORTS == 0:
            progress(step / steps)
    return posterior
