"""Crawls one site with `urllib`, a green thread for each page, and prints each page's status.

python -m http.server --bind 127.0.0.1 --directory SOME_SITE 8000 &
python examples/crawler.py http://127.0.0.1:8000/
"""

import sys
from html.parser import HTMLParser
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urldefrag, urljoin, urlsplit
from urllib.request import urlopen

import treadle

CONNECTIONS = 20
SECONDS_FOR_A_PAGE = 10


class Links(HTMLParser):
    def __init__(self, html: str) -> None:
        super().__init__()
        self.targets: list[str] = []
        self.feed(html)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a" and (target := dict(attrs).get("href")):
            self.targets.append(target)


def fetch(url: str) -> tuple[str, list[str]]:
    """The page's status, and the addresses that it links to."""
    try:
        with treadle.timeout(SECONDS_FOR_A_PAGE), urlopen(url) as response:
            is_html = response.headers.get_content_type() == "text/html"
            targets = Links(response.read().decode(errors="replace")).targets if is_html else []
            return str(response.status), [urldefrag(urljoin(response.url, target)).url for target in targets]
    except HTTPError as error:
        with error:
            return str(error.code), []
    except (OSError, HTTPException, ValueError) as error:
        return type(error).__name__, []


def crawl(start: str) -> dict[str, str]:
    statuses, found = {}, {start}
    while urls := [url for url in found - statuses.keys() if urlsplit(url)[:2] == urlsplit(start)[:2]]:
        for url, (status, links) in zip(urls, treadle.imap(fetch, urls, limit=CONNECTIONS), strict=True):
            statuses[url] = status
            found.update(links)
    return statuses


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    treadle.patch()
    for url, status in sorted(treadle.run(crawl, sys.argv[1]).items()):
        print(status, url)
