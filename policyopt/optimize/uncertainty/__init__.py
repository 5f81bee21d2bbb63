"""Plans under uncertainty: sampling, optimising a statistic of the cost, and measuring risk on fresh samples."""
