"""Controls that come in stretches: alert levels, dwell rules, and costs that count changes or active days."""
