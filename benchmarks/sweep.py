"""The gain of local processes and of Dask over a serial sweep, on two cores.

The time to start and stop the workers is counted. Run it on an otherwise idle machine.
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

import fem_accretion as fa

CORES = 2


def on_dask(function, inputs):
    from dask.distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=CORES, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        return fa.design.sweep(function, inputs, executor=client.get_executor())


def main(runs=48, layers=128):
    def residual_stretch(rate):
        problem = fa.Problem(
            fa.interval(1.0, 2.0, cells=16),
            "cylinder",
            fa.NeoHookean(mu=1.0),
            growth=[fa.Accretion("outer", speed=1.0), fa.Ablation("inner", speed=0.5)],
            loads=[fa.AxialForce(lambda t: rate * t)],
        )
        grown = fa.solve(problem, np.linspace(0, 1, layers + 1), keep="final", progress=False)
        return fa.equilibrate(grown.final, loads=[]).axial_stretch

    rates = np.linspace(1, 20, runs)
    ways = {
        "serial": lambda: fa.design.sweep(residual_stretch, rates, executor="serial"),
        "processes": lambda: fa.design.sweep(residual_stretch, rates, executor=CORES),
        "Dask": lambda: on_dask(residual_stretch, rates),
    }
    print(f"{runs} growing tubes of {layers} layers, {CORES} workers")
    seconds, values = {}, {}
    for name, way in ways.items():
        with threadpool_limits(1):
            start = time.perf_counter()
            values[name] = np.array(way().values, dtype=float)
            seconds[name] = time.perf_counter() - start
        gap = np.abs(values[name] - values["serial"]).max()
        gain = seconds["serial"] / seconds[name]
        print(f"{name:10} {seconds[name]:6.1f} s   gain {gain:.2f}   difference {gap:.1e}")
        assert gap < 1e-12


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=48)
    parser.add_argument("--layers", type=int, default=128)
    main(**vars(parser.parse_args()))
