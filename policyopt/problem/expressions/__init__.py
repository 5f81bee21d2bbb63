"""The expression language: its trees, its parser, and the names that each key may use."""
