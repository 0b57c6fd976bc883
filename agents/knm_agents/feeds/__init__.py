"""Live feeds: rows from users' own topics, forwarded into the samples topic."""

from knm_agents.feeds.forwarder import Forwarder
from knm_agents.feeds.settings import FeedSettings

__all__ = ["FeedSettings", "Forwarder"]
