"""Sizes past which a problem is refused. All lie well above real use."""

FILE_BYTES = 5_000_000
EXPRESSION_CHARACTERS = 50_000
EXPRESSION_DEPTH = 60
DEFINITION_DEPTH = 250
"""How deep an expression may nest once every name in it is written out."""
COMPARTMENTS = 1_000
CONTROLLED_COMPARTMENTS = 500
"""With a free control."""
NAMES = 50_000
TRANSFERS = 1_000
POLICIES = 100
SHORTEST_HORIZON = 1e-6
RUN_LENGTH = 1_000_000
CONTROL_STEPS = 5_000
LEVELS = 100
TIMES = 20_000
"""In a history or a fixed schedule."""
DECISIONS = 200
MEASURES = 100
SWITCHES = 5_000
PERIODS = 100_000
"""How often a delay may fit into the run, or a review period into the horizon."""
SAMPLE_ROWS = 200_000
TRIALS = 100_000
JOBS = 1_024
RESULT_BYTES = 500_000_000
"""The result of a study holds a whole problem and its schedules for each point."""
