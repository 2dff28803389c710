"""What is read from a store after a run: counts, exports, the review list and explanations."""
