"""The record: SQLite and the files beside it."""
