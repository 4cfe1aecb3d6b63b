"""`twin tune`: a search of an agent's options, made of a benchmark's runs."""
