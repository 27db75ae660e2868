"""Recording a run's batches, and replaying them exactly."""
