"""The web page of a run, its HTTP server and its Prometheus metrics."""
