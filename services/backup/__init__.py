"""`gatetwin backup` and `gatetwin restore`, for the SQLite files."""
