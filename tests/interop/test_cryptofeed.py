"""Runs the snippet for cryptofeed, which speaks only TLS and never ends by itself."""

import os
import re
import subprocess

from conftest import CERTIFICATE, HERE, run_demo

SDKS = (HERE / "../../docs/sdks.md").read_text()


def test_the_snippet_gets_every_channel(tmp_path):
    code = re.search(r"<!-- over TLS -->\n```python\n(.*?)```", SDKS, re.DOTALL)[1]

    with run_demo("--tls-cert", CERTIFICATE, "--tls-key", CERTIFICATE.with_suffix(".key")) as address:
        command = [os.environ["CRYPTOFEED_PYTHON"], "-c", code.replace("127.0.0.1:8000", address)]
        options = {"cwd": tmp_path, "env": os.environ | {"SSL_CERT_FILE": str(CERTIFICATE)}, "text": True}
        with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as client:
            unseen = {"bbo", "book", "trade"}
            try:
                while unseen:
                    kind, symbol, _ = client.stdout.readline().split()
                    assert symbol == "BTC-USD-PERP"
                    unseen.discard(kind)
            finally:
                client.kill()
