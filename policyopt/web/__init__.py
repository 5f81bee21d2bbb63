"""The page of `policyopt serve`. It uses only the public names of policyopt."""
