"""Leaps: the root minimizes a model of the objective over the set, and audits that point."""
