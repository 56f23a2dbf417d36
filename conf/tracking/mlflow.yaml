# Log every run to MLflow.
name: mlflow
uri: null  # a server or a database; by default <output_dir>/mlflow.db
