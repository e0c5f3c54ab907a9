"""One MPI rank of DISROPT on the benchmark problem. Rank 0 prints its errors as it goes."""

import json
import os
import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import ADMM, SubgradientMethod
from disropt.communicators import MPICommunicator
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI

from common import Problem as Benchmark


class Yielding:
    """MPI's communicator, giving up the core whenever DISROPT polls it in vain."""

    def __init__(self, world):
        self.world, self.Isend, self.Recv = world, world.Isend, world.Recv

    def Iprobe(self, **options):
        if not (found := self.world.Iprobe(**options)):
            os.sched_yield()
        return found


class InNumPy(SubgradientMethod):
    def _update_local_solution(self, x, stepsize, projection):
        self.x = (x - stepsize * 2 * (x - self.centre)).clip(-2, 2)


def main(method, n, tuning):
    world = MPI.COMM_WORLD
    rank, size = world.Get_rank(), world.Get_size()
    benchmark = Benchmark(size, n)
    centre, start = benchmark.centres[rank][:, None], np.zeros((n, 1))
    communicator = MPICommunicator()
    if size > os.cpu_count():
        communicator.comm = Yielding(world)
    ring = [(rank - 1) % size, (rank + 1) % size]
    agent = Agent(ring, ring, communicator, in_weights=dict.fromkeys(ring, 1 / 3))
    if method == "numpy":
        algorithm = InNumPy(agent, start)
        algorithm.centre = centre
    else:
        x = Variable(n)
        cost = QuadraticForm(x, np.eye(n), -2 * centre, centre.T @ centre)
        agent.set_problem(Problem(cost, [x <= 2, x >= -2]))
        if method == "admm":
            algorithm = ADMM(agent, {j: start.copy() for j in [rank, *ring]}, start)
            algorithm.initialize_algorithm()
        else:
            algorithm = SubgradientMethod(agent, start)
    world.Barrier()
    if rank == 0:
        print(json.dumps([0.0, *benchmark.errors(start.ravel())]), flush=True)
    began, shown = time.perf_counter(), 0
    for k in range(1, 10**9):
        if method == "admm":
            algorithm.iterate_run(rho=tuning[0])
        else:
            algorithm.iterate_run(stepsize=tuning[0] / k ** tuning[1], projection=True)
        if rank == 0 and k > 1.03 * shown:
            seconds, shown = time.perf_counter() - began, k
            print(json.dumps([seconds, *benchmark.errors(algorithm.x.ravel())]), flush=True)


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
