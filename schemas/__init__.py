"""Messages, settings and stored formats, as typed structs."""
