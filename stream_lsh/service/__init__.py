"""What every running command shares: the steps of a batch, its sinks, and the loop over a folder."""
