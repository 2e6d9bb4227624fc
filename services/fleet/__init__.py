"""The fleet: Kafka producers and the Faust worker."""
