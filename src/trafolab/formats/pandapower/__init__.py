"""The reader of pandapower networks, from their JSON or from memory. It never imports pandapower."""
