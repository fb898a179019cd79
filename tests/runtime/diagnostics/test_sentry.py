"""Sentry's profilers give each sample to the thread that it was taken from, as they do with OS threads."""

import json
import subprocess
import sys
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not find_spec("sentry_sdk"), reason="sentry-sdk is not installed")]

GREEN = [pytest.param(kind, marks=pytest.mark.native) for kind in ("spawned", "patched", "patched in a runtime")]
KINDS = ["os", "bound", *GREEN]
SAMPLES = 8


def profiled(kind, profiler):
    """The payloads that Sentry would have sent, by type, and the `get_ident()` of the thread that ran each function."""
    command = [sys.executable, Path(__file__).with_name("sentry_program.py"), kind, profiler]
    result = subprocess.run(command, capture_output=True, text=True, timeout=50)
    assert (result.returncode, result.stderr) == (0, "")
    report = json.loads(result.stdout)
    assert len(set(report["idents"].values())) == 3
    sent = {}
    for label, payload in report["sent"]:
        sent.setdefault(label, []).append(payload)
    return sent, report["idents"]


def samples_in(payload, idents):
    """How many samples found each of the three functions on each thread."""
    profile = payload["profile"]
    stacks = [[profile["frames"][frame]["function"] for frame in stack] for stack in profile["stacks"]]
    return Counter(
        (function, sample["thread_id"])
        for sample in profile["samples"]
        for function in stacks[sample["stack_id"]]
        if function in idents
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_continuous_profiler(kind):
    sent, idents = profiled(kind, "continuous")
    (chunk,) = sent["profile_chunk"]
    samples = samples_in(chunk, idents)
    assert set(samples) == set(idents.items()) and min(samples.values()) >= SAMPLES
    threads = {
        event["transaction"]: event["contexts"]["trace"]["data"]["thread.id"] for event in sent.get("transaction", ())
    }
    for batch in sent.get("span", ()):  # from version 3
        threads |= {span["name"]: span["attributes"]["thread.id"]["value"] for span in batch["items"]}
    del threads["first"]
    assert threads == idents


@pytest.mark.parametrize("kind", KINDS)
def test_the_transaction_profiler(kind):
    if not Path(find_spec("sentry_sdk").origin).with_name("profiler").joinpath("transaction_profiler.py").exists():
        pytest.skip("sentry-sdk has had no transaction profiler since version 3")
    sent, idents = profiled(kind, "transaction")
    threads = {}
    for payload in sent["profile"]:
        (transaction,) = payload["transactions"]
        name, thread = transaction["name"], transaction["active_thread_id"]
        if name == "first":
            continue
        samples = samples_in(payload, idents)
        assert set(samples) <= set(idents.items()) and samples[name, thread] >= SAMPLES
        assert thread in payload["profile"]["thread_metadata"]
        threads[name] = thread
    assert threads == idents
