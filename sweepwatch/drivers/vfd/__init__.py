"""Variable-frequency drives over Modbus TCP."""
