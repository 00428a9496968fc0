"""Benchmarks. Each times its contenders in turn within one run, and reports medians."""
