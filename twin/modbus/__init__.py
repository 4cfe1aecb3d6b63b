"""A twin as a live Modbus TCP device. Only `server` needs pymodbus."""
