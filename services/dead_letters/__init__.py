"""Messages that the workers set aside: what they are, what became of them, and resending."""
