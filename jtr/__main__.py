"""`python -m jtr`: the command line."""

from jtr._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
