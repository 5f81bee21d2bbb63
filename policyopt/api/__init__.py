"""The public functions: one file for each command, and one for what to do with an answer."""
