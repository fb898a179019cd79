"""What makes ordinary code work on green threads: the standard library, asyncio and gunicorn."""
