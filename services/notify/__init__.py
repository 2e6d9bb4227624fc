"""Tells people of alerts, by webhook and e-mail."""

from services.notify.service import Notifier, notifying

__all__ = ["Notifier", "notifying"]
