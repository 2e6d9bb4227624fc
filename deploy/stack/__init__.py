"""Apache Kafka and InfluxDB on loopback, without Docker or root."""
