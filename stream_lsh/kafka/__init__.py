"""The service. `worker` is the place to start; `leader` has the commit."""
