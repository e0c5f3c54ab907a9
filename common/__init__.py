"""What every layer may use: errors, limits, text, options, atomic files and threads."""
