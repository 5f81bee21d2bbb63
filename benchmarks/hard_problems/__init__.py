"""The problems of the campaign, and a simulator for them that shares no code with policyopt."""
