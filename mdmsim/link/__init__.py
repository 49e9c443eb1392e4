"""The physics, one file a stage. `pipeline.run_link` takes them in order; `sharing` and `survey` wrap it."""
