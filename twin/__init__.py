"""The mathematics of a gate's twin: no I/O, clock, asyncio or global randomness."""
