"""The parts of `services.files.follow`."""
