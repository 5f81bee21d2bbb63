"""The CasADi system and its fast evaluator."""
