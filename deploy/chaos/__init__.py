"""Breaks a fleet of its own in every way it must survive, and checks that no answer changed."""
