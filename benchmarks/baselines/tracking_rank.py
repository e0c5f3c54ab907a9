"""One MPI rank of DISROPT's gradient tracking. Rank 0 prints its seconds and its objective."""

import json
import sys
import time
from types import SimpleNamespace

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import GradientTracking
from disropt.communicators import MPICommunicator
from disropt.functions import Logistic, Variable
from disropt.problems import Problem
from mpi4py import MPI

from baselines.disropt_rank import Yielding
from baselines.tracking import gradient, objective, project, sites


class Projected(GradientTracking):
    """As the stock method, but the tracker follows the gradient at the projected point."""

    def iterate_run(self, stepsize):
        weights, cost = self.agent.in_weights, self.agent.problem.objective_function
        x, tracked = (
            weights[self.agent.id] * own
            + sum(weights[j] * theirs for j, theirs in self.agent.neighbors_exchange(own).items())
            for own in (self.x, self.d)
        )
        self.x = project(x - stepsize * self.d)
        before, self.slope = self.slope, cost.subgradient(self.x)
        self.d = tracked + self.slope - before


def main(form, step, iterations):
    world, tables = MPI.COMM_WORLD, sites()
    rank, size = world.Get_rank(), world.Get_size()
    signed, communicator = tables[rank], MPICommunicator()
    communicator.comm = Yielding(world)
    ring = [(rank - 1) % size, (rank + 1) % size]
    agent = Agent(ring, ring, communicator, in_weights=dict.fromkeys(ring, 1 / 3))
    if form == "stock":
        x = Variable(signed.shape[1])
        mean = np.full((len(signed), 1), 1 / len(signed))
        agent.set_problem(Problem(mean @ Logistic(-signed.T @ x)))
    else:
        cost = SimpleNamespace(subgradient=lambda x: gradient(signed, x))
        agent.problem = SimpleNamespace(objective_function=cost)
    algorithm = Projected(agent, np.zeros((signed.shape[1], 1)))
    algorithm.slope = algorithm.d
    world.Barrier()
    began = time.perf_counter()
    for _ in range(iterations):
        algorithm.iterate_run(step)
    if rank == 0:
        print(json.dumps([time.perf_counter() - began, objective(tables, algorithm.x.ravel())]))


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
