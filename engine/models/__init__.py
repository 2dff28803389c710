"""The forecasting model behind each imputation method. Internal."""
