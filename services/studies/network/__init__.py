"""What `gatetwin study network` reads, runs, prints and draws."""
