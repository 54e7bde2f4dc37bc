"""Every SDK defaults to Hyperliquid's real hosts. This lets a Python process reach only those in ALLOWED_ADDRESSES."""

import os
import sys

# It connects without telling the audit hook.
sys.modules["uvloop"] = None


def check(event, args):
    if event == "socket.getaddrinfo":
        address = args[:2]
    elif event == "socket.connect":
        address = args[1][:2]
    else:
        return
    if "{}:{}".format(*address) not in os.environ.get("ALLOWED_ADDRESSES", "").split():
        # An SDK could swallow an exception.
        os.write(2, f"fenced off: {address}\n".encode())
        os._exit(99)


sys.addaudithook(check)
