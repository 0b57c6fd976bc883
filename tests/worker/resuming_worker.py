"""`knm worker`, but Faust resumes its flow just after each fetch, as it does in a recovery."""

from knm_agents.worker.faust.patches import FetchedBatch, OrderedConsumer
from knm_cli.main import main

drain = OrderedConsumer._drain_messages


async def drain_and_resume(consumer, fetcher):
    deliver = consumer.callback

    async def deliver_and_resume(message):
        await deliver(message)
        if isinstance(message, FetchedBatch):
            consumer.app.flow_control.resume()

    consumer.callback = deliver_and_resume
    await drain(consumer, fetcher)


if __name__ == "__main__":
    OrderedConsumer._drain_messages = drain_and_resume
    main()
