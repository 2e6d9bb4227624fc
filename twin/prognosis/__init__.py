"""From a belief about the gap to the remaining life."""
