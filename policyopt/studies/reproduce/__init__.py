"""The five papers redone with the simulators, and their policies set against optimised ones."""
