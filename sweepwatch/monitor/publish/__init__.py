"""Copies of the record, delivered through the outbox."""
