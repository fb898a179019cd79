"""What the worker remembers between requests is what gunicorn would have worked out."""

import ipaddress
from unittest import mock

import pytest

util = pytest.importorskip("gunicorn.util")

from treadle.compat.gunicorn import caches  # noqa: E402

pytestmark = pytest.mark.native


def test_the_date_follows_the_clock():
    plain = mock.Mock(wraps=util.http_date)
    date = caches.each_second(plain)
    for now in (86399.1, 86399.9, 86400.0):
        with mock.patch.object(caches, "time", mock.Mock(time=lambda now=now: now)):
            assert date() == util.http_date(now)
    assert plain.call_count == 2
    assert date(5) == util.http_date(5)


def test_a_peer_is_judged_again_when_the_lists_change():
    plain = mock.Mock(wraps=lambda peer, _, networks: any(ipaddress.ip_address(peer) in each for each in networks))
    is_allowed = caches.for_each_peer(plain)
    names, networks = ["10.0.0.0/8"], [ipaddress.ip_network("10.0.0.0/8")]
    assert [is_allowed(peer, names, networks) for peer in ("10.0.0.1", "11.0.0.1") * 2] == [True, False] * 2
    assert plain.call_count == 2
    networks.clear()
    assert not is_allowed("10.0.0.1", names, networks)


def test_only_so_many_peers_are_remembered():
    plain = mock.Mock(return_value=False)
    is_allowed = caches.for_each_peer(plain)
    for peer in [*range(caches.MOST_PEERS + 1), 0]:
        is_allowed(str(peer), [], [])
    assert plain.call_count == caches.MOST_PEERS + 2
