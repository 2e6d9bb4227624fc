"""The fleet's page, book of alerts and notifier, fed from Kafka and InfluxDB."""
