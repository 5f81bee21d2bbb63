"""One plan tried in many samples of what is uncertain."""
