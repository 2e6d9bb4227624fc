"""One page for each gate, complete in itself and fit to print."""
