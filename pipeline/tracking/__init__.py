"""Copies stored records to MLflow, each exactly once."""
