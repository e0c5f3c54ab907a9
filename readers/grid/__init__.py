"""From a grid of cells, whatever held it, to a table's columns."""
