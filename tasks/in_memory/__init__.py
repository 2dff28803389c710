"""`impute` and `evaluate`: the pipeline with no store and no Prefect."""
