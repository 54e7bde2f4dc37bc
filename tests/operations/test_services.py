"""The Dockerfile, the compose file and the systemd unit, as far as they go with no Docker and no running systemd."""

import json
import os
import re
import shlex
import shutil
import subprocess

import yaml
from conftest import DEPLOY, HYPERGATE, ROOT, eventually, free_address, run


def becomes_healthy(command, **options):
    eventually(lambda: subprocess.run(command, capture_output=True, check=False, **options).returncode == 0, "health")


def own_addresses():
    return {"HYPERGATE_LISTEN": free_address(), "HYPERGATE_ADMIN_LISTEN": free_address()}


def test_the_images_health_check_follows_the_demo(start):
    dockerfile = (ROOT / "Dockerfile").read_text()
    check = [HYPERGATE, *json.loads(re.search(r"^HEALTHCHECK .* CMD (.*)", dockerfile, re.MULTILINE)[1])[1:]]
    variables = own_addresses()
    assert re.findall(r"(HYPERGATE_\w+)=", dockerfile) == list(variables)
    demo = start(HYPERGATE, "demo", "--listen", "127.0.0.1:0", env=variables)
    becomes_healthy(check, env=variables)
    demo.terminate()
    assert demo.wait(30) == 0
    assert subprocess.run(check, env=variables, capture_output=True, check=False).returncode == 1


def test_the_compose_files_variables_start_gateways_where_the_other_files_expect_them(node, start):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    hl, known = node.data.parent, run(HYPERGATE, "serve", "--help")
    (hl / "snapshots").mkdir()
    # What the mounts and .env would do.
    places = {"/hl/": f"{hl}/", "${NODE_HL_DIR:-${HL_DIR}}": str(hl), "/keys/keys.toml": str(node.keys_file)}
    places |= {"${UPSTREAM:-}": "", "127.0.0.1:3001": node.info}
    for name in ["gateway-1", "gateway-2"]:
        variables = services[name]["environment"]
        assert [variable for variable in variables if variable not in known] == []
        assert f"server {name} {variables['HYPERGATE_LISTEN']}" in (DEPLOY / "haproxy.cfg").read_text()
        assert variables["HYPERGATE_ADMIN_LISTEN"] in (DEPLOY / "prometheus.yml").read_text()
        for old, new in places.items():
            variables = {variable: value.replace(old, new) for variable, value in variables.items()}
        variables |= own_addresses()
        start(HYPERGATE, "serve", env=variables)
        becomes_healthy([HYPERGATE, "health"], env=variables)


def test_the_nodes_container_shares_what_the_gateways_need():
    gateway = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["gateway-1"]
    node = yaml.safe_load((DEPLOY / "compose.node.yaml").read_text())["services"]["node"]

    def shared(service):
        return dict(re.findall(r"\$\{HL_DIR[^}]*\}/(\w+):([\w/]+)", " ".join(service["volumes"])))

    assert shared(node) == {folder: f"/home/hluser/hl/{folder}" for folder in shared(gateway)}
    assert node["ports"] == ["127.0.0.1:3001:3001"]
    assert gateway["environment"]["HYPERGATE_NODE_INFO"] == "http://127.0.0.1:3001/info"
    readme = re.search(r"hl-visor run-non-validator (.*)", (ROOT / "README.md").read_text().replace("\\\n", ""))
    assert node["command"] == readme[1].split()


def test_the_systemd_unit_is_valid_and_its_command_serves(node, start, tmp_path):
    unit = (DEPLOY / "hypergate@.service").read_text().replace("/usr/local/bin/hypergate", HYPERGATE)
    (tmp_path / "hypergate@1.service").write_text(unit)
    verdict = subprocess.run(["systemd-analyze", "verify", tmp_path / "hypergate@1.service"], capture_output=True)
    assert (verdict.returncode, verdict.stderr) == (0, b"")

    # The example config expects the node in ~/hl, and keys.toml next to itself.
    config = shutil.copy(ROOT / "config/hypergate.toml", tmp_path)
    command, admin = re.search(r"^ExecStart=(.*)", unit.replace("\\\n", ""), re.MULTILINE)[1], free_address()
    places = {"/etc/hypergate/hypergate.toml": config, "/var/lib/hypergate": str(tmp_path)}
    for old, new in (places | {"127.0.0.1:800%i": free_address(), "127.0.0.1:918%i": admin}).items():
        assert old in command
        command = command.replace(old, new)
    start(*shlex.split(command), "--node-info", f"http://{node.info}", env=os.environ | {"HOME": str(tmp_path)})
    becomes_healthy([HYPERGATE, "health", "--admin-listen", admin])
