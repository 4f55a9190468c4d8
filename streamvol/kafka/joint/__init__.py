"""``joint`` on a topic of records: its loop, and its state on Kafka."""
