"""What a twin remembers between readings."""
