"""What every Kafka client of knm shares: settings, topics, connections and the event reader."""
