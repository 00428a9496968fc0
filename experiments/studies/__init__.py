"""Measurements beyond the paper's figures."""
