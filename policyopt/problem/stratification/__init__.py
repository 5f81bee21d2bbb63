"""One model, written once, as a model of several groups that meet one another."""
