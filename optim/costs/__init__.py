"""The built-in costs. Each is a callable `x -> (value, gradient)` and knows the `shape` of x."""
