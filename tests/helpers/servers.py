"""Real servers for the tests, on loopback. The benchmarks start theirs with the same code."""

import subprocess
import sysconfig

import pytest

from benchmarks.programs import databases
from benchmarks.programs.needs import find_program
from benchmarks.programs.serving import free_port, is_listening, running

__all__ = ["free_port", "is_listening", "make_certificate", "postgres_server", "program", "redis_server", "running"]


def program(name, package):
    return find_program(name) or pytest.skip(f"{name} is not installed: it is in Debian's package {package}")


def compile_c(source, output, *options):
    compiler = program("cc", "gcc")
    if sysconfig.get_config_var("MULTIARCH") not in subprocess.check_output([compiler, "-dumpmachine"], text=True):
        pytest.skip("the compiler is for another processor")
    command = [compiler, "-shared", "-fPIC", "-O1", "-I", sysconfig.get_path("include"), "-o", output]
    subprocess.run([*command, "-x", "c", "-", "-x", "none", *options], input=source, text=True, check=True)


def make_certificate(directory):
    """A self-signed certificate for localhost. Returns the path of a file that holds it and its key."""
    path = str(directory / "localhost.pem")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=localhost"
    names = ["-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"]
    command = [program("openssl", "openssl"), *request.split(), *names, "-keyout", path, "-out", path]
    subprocess.run(command, check=True, capture_output=True)
    return path


def redis_server():
    program("redis-server", "redis-server")
    return databases.redis_server()


def postgres_server():
    program("initdb", "postgresql")
    return databases.postgres_server()
