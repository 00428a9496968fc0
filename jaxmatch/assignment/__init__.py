"""Linear assignment: its costs, and three ways to round a cost matrix to an order."""

from jaxmatch.assignment.costs import linear_assignment
from jaxmatch.assignment.rounding import ROUNDINGS, solve_assignment

__all__ = ["ROUNDINGS", "linear_assignment", "solve_assignment"]
