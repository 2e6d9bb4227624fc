"""Apart from the job, so that the commands' help imports nothing heavy."""

# Fewer teach too poor a hazard, which understates the value. More outgrow a laptop's memory.
FEWEST_LIVES, MOST_LIVES = 2_000, 50_000
