"""`python -m labmeas` is the `labmeas` command."""

from labmeas.cli import main

if __name__ == "__main__":
    main()
