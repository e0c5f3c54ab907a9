"""The `wolfepack` command, and what its commands share: options, progress and output."""
