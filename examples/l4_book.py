"""Keeps one coin's L4 book, checks it after every block, and resumes after a drop.

pip install ../python
python l4_book.py 'ws://127.0.0.1:8000/ws?key=demo' BTC
"""

import sys

from hypergate_client import Client, HypergateError


def note_resume(height: int | None) -> None:
    if height is not None:
        print("resumed", height, flush=True)


def main(url: str, coin: str) -> None:
    for book in Client(url).l4_book(coin, on_subscribed=note_resume):
        if book.is_snapshot:  # the first message, or the gateway could not go on from our height
            print("snapshot", book.height, flush=True)
        if book.is_verified:
            best = [f"best bid {bid.px}, led by order {book.queue('B', bid.px)[0].oid}" for bid in book.bids(1)]
            print("verified", book.height, *best, flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(sys.argv[1], sys.argv[2])
    except HypergateError as error:
        sys.exit(str(error))
