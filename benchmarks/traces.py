"""Buffers from fitted flows against those of the trace itself: `traces.py [FILE[:COLUMN] ...]`.

Without files it makes traces of its own. A cell is one of five service rates and a loss of 1e-2 or 1e-3; its error is
the factor between the two buffers, up to 100. "Unseen" fits the first half, and is judged by replaying the second.
"""

import sys
import time
import warnings

import numpy as np
from hmmlearn.hmm import GaussianHMM
from scipy.cluster.vq import kmeans2
from scipy.optimize import brentq
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import pyfluid as pf

BINS = 16


def made_traces(count=10_000):
    rng, t = np.random.default_rng(0), np.arange(count)

    def noise(memory):
        return lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=count))

    yield np.exp(0.6 * noise(0.9))
    yield np.exp(0.3 * noise(0.5) + 0.3 * noise(0.995))
    yield (1.2 + np.sin(2 * np.pi * t / 288)) * np.exp(0.3 * noise(0.8))
    yield np.maximum(np.sin(2 * np.pi * t / 24), 0) * (2 + np.cos(2 * np.pi * t / 2500)) * np.exp(0.3 * noise(0.95))
    yield np.repeat(rng.exponential(1, count), np.ceil(rng.pareto(1.5, count) + 0.1).astype(int))[:count]


def read(argument):
    path, _, column = argument.partition(":")
    return pf.read_trace(path, column=column or None).values


def counted(values, states):
    states = np.unique(states, return_inverse=True)[1]
    counts = np.zeros((states.max() + 1,) * 2)
    np.add.at(counts, (states, np.roll(states, -1)), 1)
    return pf.Flow(
        counts / counts.sum(1, keepdims=True) - np.eye(len(counts)), np.bincount(states, values) / counts.sum(1)
    )


def hidden_markov(values):
    model = GaussianHMM(8, n_iter=50, random_state=0).fit(values[:, None])
    moves = np.maximum(model.transmat_, 1e-12)
    return pf.Flow(moves - np.diag(moves.diagonal()), np.maximum(model.means_[:, 0], 0))


METHODS = {
    "`pyfluid.fit`": lambda x: pf.fit(x).flow,
    f"{BINS} quantile bins": lambda x: counted(x, np.searchsorted(np.quantile(x, np.arange(1, BINS) / BINS), x)),
    f"{BINS} k-means bins": lambda x: counted(x, kmeans2(x, BINS, 50, minit="++", rng=0)[1]),
    "hmmlearn, 8 Gaussian states": hidden_markov,
    "Replay, with no model": pf.Trace,
}


def buffer(fitted, service, loss):
    if isinstance(fitted, pf.Trace):
        return fitted.size_buffer(service, loss=loss)
    try:
        return pf.size_buffer(pf.FluidModel.independent(fitted, service), loss=loss)
    except pf.UnstableError:
        return np.inf


def factors(fitted, values):
    trace = pf.Trace(values)
    top = brentq(lambda service: trace.replay(service, 0).loss_fraction - 1e-3, 0, trace.peak_rate)
    for service in trace.mean_rate + np.array([0.1, 0.2, 0.35, 0.5, 0.7]) * (top - trace.mean_rate):
        for loss in (loss for loss in (1e-2, 1e-3) if trace.replay(service, 0).loss_fraction > 2 * loss):
            ratio = np.clip(buffer(fitted, service, loss) / trace.size_buffer(service, loss=loss), 0.01, 100)
            yield max(ratio, 1 / ratio)


def main():
    warnings.simplefilter("ignore")
    traces = [values / values.mean() for values in (map(read, sys.argv[1:]) if sys.argv[1:] else made_traces())]
    print("| Method | Same trace | Unseen half | Seconds |\n|---|--:|--:|--:|")
    for name, method in METHODS.items():
        seen, unseen, seconds = [], [], []
        for values in traces:
            start = time.perf_counter()
            fitted = method(values)
            seconds.append(time.perf_counter() - start)
            first, second = np.array_split(values, 2)
            seen += factors(fitted, values)
            unseen += factors(method(first), second)
        cells = [" / ".join(f"{q:.3g}" for q in np.quantile(found, [0.5, 0.9])) for found in (seen, unseen)]
        print(f"| {name} | {' | '.join(cells)} | {np.median(seconds):.2g} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
