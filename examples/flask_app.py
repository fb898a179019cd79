"""A Flask app in which one route computes. Requests for the other are still answered at once.

gunicorn --chdir examples -k treadle.compat.gunicorn.Worker flask_app:app
curl localhost:8000/primes/3000000 & curl localhost:8000/
"""

import math

import treadle
from flask import Flask

app = Flask(__name__)


@app.get("/")
def hello() -> str:
    return "hello\n"


@app.get("/primes/<int:limit>")
def primes(limit: int) -> dict[str, int]:
    """Counts the primes below `limit`, the slow way, and never yields."""
    return {"primes": sum(all(n % d for d in range(2, math.isqrt(n) + 1)) for n in range(2, limit))}


@app.get("/stats")
def stats() -> dict[str, int]:
    counts = treadle.stats()
    return {"threads": counts.threads, "preemptions": counts.preemptions}
