"""The nine figures of the paper, and one for its theorem. The grids are our choice."""
