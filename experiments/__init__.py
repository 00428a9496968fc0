"""The figures, studies and benchmarks behind the documentation. Run `python -m experiments --help`."""
