"""The results on disk: records, their summaries and the CSV tables."""
