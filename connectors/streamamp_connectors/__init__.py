"""Files, Kafka, river, Spark, the dashboard and the command line, on top of `streamamp`."""
