"""driftwire beside its peers on one real Kafka: python -m benchmarks.speed"""
