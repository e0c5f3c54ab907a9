"""From the sites' tables as they are to one set of numeric columns, and back to a model."""
