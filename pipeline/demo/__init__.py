"""`driftwire demo`: a simulated fleet or a file, through a local Kafka and a worker."""
