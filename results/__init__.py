"""The result of a run: in Python, as JSON and CSV, in the output folder and as a plot."""
