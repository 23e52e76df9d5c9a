"""Quality metrics: the `Metric` protocol, the built-in ones, and `catalogue.load_metric`."""
