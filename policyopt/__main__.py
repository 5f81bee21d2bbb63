"""`python -m policyopt`."""

from policyopt.cli import main

if __name__ == "__main__":
    main()
