"""The metrics, and the alert rules, dashboard and manual that name them."""

import json
import re

from conftest import DEPLOY, HYPERGATE, ROOT, eventually, fetch, free_address, run


def test_promtool_accepts_the_config_and_the_alerts_fire_as_meant():
    run("promtool", "check", "config", DEPLOY / "prometheus.yml")
    run("promtool", "test", "rules", ROOT / "tests/operations/alerts_test.yml")


def test_the_dashboards_queries_are_promql(tmp_path):
    panels = json.loads((DEPLOY / "grafana.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]
    rules = [{"record": f"query{number}", "expr": query} for number, query in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    assert f"{len(queries)} rules found" in run("promtool", "check", "rules", tmp_path / "rules.yml")


def test_promtool_accepts_the_metrics_and_all_that_are_named_exist(node, start, tmp_path):
    on_node = node.serve(free_address(), "--upstream", f"http://{node.api}")
    nats, admin = free_address(), free_address()
    start("nats-server", "--jetstream", "--store_dir", tmp_path, "--addr", "127.0.0.1", "--port", nats.split(":")[1])
    addresses = ["--listen", "127.0.0.1:0", "--admin-listen", admin]
    start(HYPERGATE, "serve", *addresses, "--key", "unused", "--nats", f"nats://{nats}")

    scrapes = [eventually(lambda at=at: fetch(at, "/metrics")[1], "metrics") for at in [on_node.admin, admin]]
    for scrape in scrapes:
        run("promtool", "check", "metrics", input=scrape)
    served = set(re.findall(r"^hypergate_\w+", "".join(scrapes), re.MULTILINE))
    for name in ["grafana.json", "alerts.yml"]:
        named = set(re.findall(r"hypergate_\w+", (DEPLOY / name).read_text()))
        assert len(named) > 10
        assert named - served == set(), name

    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    families = re.findall(r"^# TYPE hypergate_(\w+)", "".join(scrapes), re.MULTILINE)
    assert [family for family in families if not re.search(f"`(hypergate_)?{family}\\b", manual)] == []
