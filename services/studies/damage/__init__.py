"""The damage study: its inputs, its run, its tables and its picture."""
