"""`python -m evplan`."""

from evplan.cli import main

if __name__ == "__main__":
    main()
