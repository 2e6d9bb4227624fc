"""What the engineering studies report."""
