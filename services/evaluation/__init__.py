"""What `gatetwin evaluate` reads, runs, prints and draws."""
