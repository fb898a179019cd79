"""The Flask application that gunicorn serves."""

import flask

from .meters import compute

app = flask.Flask(__name__)


@app.get("/")
def trivial() -> str:
    return "hello"


@app.get("/burn")
def burn() -> str:
    return str(compute(2_000_000))
