"""Re-planning at a period against a simulated truth."""
