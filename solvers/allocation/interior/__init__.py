"""The method `interior`: a primal-dual interior-point method, split among the agents."""
