"""All that touches Faust: the app, its patches, the agents and the changelog's producer."""
