"""The paper's schemes in lockstep, and its experiments."""
