"""Relaxed ADMM as a step rule, for an undirected graph and a set that has a projection.

The method is that of Bastianello, Carli, Schenato and Todescato, "Asynchronous Distributed
Optimization over Lossy Networks via Relaxed ADMM" (2021). Agent i, with d neighbours j, repeats

    x    = argmin over the set of  f_i(x) − ⟨Σ_j z_j, x⟩ + ρ d/2 ‖x‖²
    q_j  = 2 ρ x − z_j             and sends that to j
    z_j ← (1 − α) z_j + α q        for each q that it hears from j
"""

import numpy as np


class RelaxedADMM:
    def __init__(self, penalty=0.5, relaxation=0.75, inner_steps=5):
        self.penalty, self.relaxation, self.inner_steps = penalty, relaxation, inner_steps
        self.x = None

    def start(self, agent):
        self.id, self.cost = agent.id, agent.cost
        self.z = dict.fromkeys(agent.out_neighbours, 0.0)

    def step(self, mix, gradient, count, feasible_set):
        """The argmin is approached by projected gradient steps, from the last one."""
        x = mix if self.x is None else self.x
        pull, stiffness = sum(self.z.values()), self.penalty * len(self.z)
        hessian = self.cost.hessian_block(x, np.arange(len(x)))
        length = 1 / (np.linalg.norm(hessian, 2) + stiffness)
        for _ in range(self.inner_steps):
            x = feasible_set.project(x - length * (self.cost(x)[1] - pull + stiffness * x))
        self.x = x
        return x

    def message(self):
        return {neighbour: 2 * self.penalty * self.x - z for neighbour, z in self.z.items()}

    def hear(self, sender, message):
        self.z[sender] += self.relaxation * (message[self.id] - self.z[sender])
