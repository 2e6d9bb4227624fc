"""What runs gatetwin as a fleet: containers, Grafana provisioning and a local stack."""
