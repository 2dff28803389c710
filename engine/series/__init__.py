"""Tools for single series: forecasting, disaggregation, benchmarking and reconciliation. Internal."""
