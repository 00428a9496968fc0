"""The nine figures of the paper on their published grids, and one for its theorem."""
