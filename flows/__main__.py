"""`python -m flows` is the `dealias` command."""

from flows.cli import main

if __name__ == "__main__":
    main()
