"""Files and charts for forecast and disaggregate, and the stages of benchmark."""
