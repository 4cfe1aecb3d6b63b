"""A plant that runs by the wall clock: what the Modbus, OPC UA and web servers share."""
