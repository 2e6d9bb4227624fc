"""Logger files and other tables."""
