"""`python -m trafolab` is the command line."""

from trafolab.cli.main import main

if __name__ == "__main__":
    main()
