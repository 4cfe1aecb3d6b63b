"""A twin as an OPC UA server, behind `twin serve --opcua`."""
