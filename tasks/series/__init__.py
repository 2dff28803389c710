"""Files and charts for forecast, disaggregate and reconcile, and the stages of benchmark."""
