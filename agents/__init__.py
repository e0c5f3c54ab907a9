"""The agent: a core with no I/O, and the asyncio shell that drives it."""
