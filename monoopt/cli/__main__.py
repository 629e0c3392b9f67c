"""`python -m monoopt.cli`, for when the `monoopt` command is not on the path."""

from monoopt.cli import main

if __name__ == "__main__":
    main()
