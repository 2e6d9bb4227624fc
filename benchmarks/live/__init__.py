"""Workers under live load, on the local Kafka and InfluxDB."""
