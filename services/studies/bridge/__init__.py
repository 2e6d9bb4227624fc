"""The bridge study: its capacity file, its run, its tables and its picture."""
