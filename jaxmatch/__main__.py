"""`python -m jaxmatch`."""

from jaxmatch.host.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
