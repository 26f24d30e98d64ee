"""What was observed: plain intervals, counts that miss young, or causes of failure. Each kind is an `Observation`."""
