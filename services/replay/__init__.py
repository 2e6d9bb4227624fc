"""What `gatetwin replay` keeps, prints and draws."""
