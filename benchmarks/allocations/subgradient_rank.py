"""One MPI rank of DISROPT's dual subgradient method. Rank 0 prints how far it came."""

import itertools
import json
import sys
import time

import numpy as np
from baselines.disropt_rank import Yielding
from disropt.agents import Agent
from disropt.algorithms import DualSubgradientMethod
from disropt.communicators import MPICommunicator
from disropt.functions import Variable
from disropt.problems import ConstraintCoupledProblem
from mpi4py import MPI

from allocations.subgradient import error_of, night


def main(optimum, scale, power, target, cap):
    world, (blocks, _, upper) = MPI.COMM_WORLD, night()
    rank, size = world.Get_rank(), world.Get_size()
    block, communicator = blocks[rank], MPICommunicator()
    communicator.comm = Yielding(world)
    others = [other for other in range(size) if other != rank]
    agent = Agent(others, others, communicator, in_weights=dict.fromkeys(others, 1 / size))
    x = Variable(len(block["c"]))
    own = [
        x >= 0,
        x <= np.c_[block["upper"]],
        block["G"].T.toarray() @ x == np.c_[block["row_lower"]],
    ]
    coupling = block["A"].T.toarray() @ x - np.c_[upper] / size
    agent.set_problem(ConstraintCoupledProblem(np.c_[block["c"]] @ x, own, coupling))
    algorithm = DualSubgradientMethod(agent, np.zeros((len(upper), 1)))
    world.Barrier()
    began = time.perf_counter()
    for k in itertools.count(1):
        algorithm.iterate_run(stepsize=scale / k**power)
        if k % 10 == 0:
            average = algorithm.x_hat.ravel()
            cost, usage = map(world.allreduce, (block["c"] @ average, block["A"] @ average))
            error, seconds = error_of(cost, usage, optimum, upper), time.perf_counter() - began
            if world.bcast(error <= target or seconds > cap):
                break
    if rank == 0:
        print(json.dumps([seconds, k, error]))


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
