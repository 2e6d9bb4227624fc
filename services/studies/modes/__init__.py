"""`gatetwin study modes`: the record's file, the job, its table and its diagram."""
