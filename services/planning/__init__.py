"""What `gatetwin plan` checks, prints, draws and exports."""
