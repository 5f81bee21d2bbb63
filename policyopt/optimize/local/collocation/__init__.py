"""Direct collocation: multi-phase Radau transcription, solved by IPOPT."""
