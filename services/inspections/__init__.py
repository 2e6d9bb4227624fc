"""Tables of inspections and matrices of ratings: their readers, and the reports on them."""
