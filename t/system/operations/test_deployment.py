"""
The image's, the pod's, the unit's and the package's own settings, against the real program. No
container engine, Kubernetes or service manager runs here.
"""

import json
import os
import re
import shutil
import signal
import tempfile
from pathlib import Path

import pytest
import yaml

from harness import HEARTH, ROOT, TIMEOUT, Hearth, free_port, prove_cached, run, spawn, wait_until
from harness.upgrades import Upgradable
from harness.web import fetch

RECIPE = (ROOT / "Containerfile").read_text().replace("\\\n", " ")


def instruction(name):
    return re.findall(rf"^{name} (.*)", RECIPE, re.MULTILINE)[-1]


@pytest.fixture
def image(cleanup):
    """The image's files in a folder that any user may read, and its command as its user."""
    root = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    program, config = (root / Path(path).name for path in json.loads(instruction("ENTRYPOINT")))
    shutil.copy(HEARTH, program)
    text = (ROOT / instruction("COPY").split()[0]).read_text()
    config.write_text(text.replace("/etc/hearth", str(root)))
    for path in root, program, config:
        path.chmod(0o755)
    user, group = map(int, instruction("USER").split(":"))
    assert user > 0 and group > 0
    wrapper = ["setpriv", "--no-new-privs"]
    if os.geteuid() == 0:
        wrapper += [f"--reuid={user}", f"--regid={group}", "--clear-groups", "--pdeathsig=KILL"]
    return root, [*wrapper, program, config]


def test_the_images_file_is_sound_and_has_the_exposed_ports(image):
    root, command = image
    assert run([*command, "--check-config"]).stderr == ""
    assert re.findall(r"listen 0.0.0.0:(\d+)", command[-1].read_text()) == (
        instruction("EXPOSE").split())


@pytest.mark.plain
def test_the_image_installs_every_library_that_the_program_needs():
    needed = re.findall(r"NEEDED +(\S+)", run(["objdump", "-p", HEARTH]).stdout)
    found = run(["dpkg", "--search", *(f"*-linux-*/{name}" for name in needed)]).stdout
    owners = {line.split(":")[0] for line in found.splitlines()}
    assert len(owners) > 3
    assert owners - {"libc6", *RECIPE.rpartition("FROM")[2].split()} == set()


def test_the_sidecar_serves_passes_its_probes_and_outlasts_sigterm(image, make_server, start_redis):
    root, command = image
    pod = yaml.safe_load((ROOT / "etc/kubernetes-sidecar.yml").read_text())["spec"]["template"]
    sidecar, application = pod["spec"]["containers"]
    [mount], [http_port] = sidecar["volumeMounts"], sidecar["ports"]
    redis, port, http = start_redis(requirepass="sesame"), free_port(), free_port()
    here = {"redis:6379": redis.address, mount["mountPath"]: str(root),
            application["env"][0]["value"].removeprefix("redis://"): f"127.0.0.1:{port}",
            f"0.0.0.0:{http_port['containerPort']}": f"127.0.0.1:{http}"}
    pattern = "|".join(map(re.escape, here))
    variables = {each["name"]: re.sub(pattern, lambda found: here[found[0]], each["value"])
                 for each in sidecar["env"]}
    assert all(any(value in text for text in variables.values()) for value in here.values())
    (root / "upstream-password").write_text("sesame\n")
    (root / "upstream-password").chmod(0o644)

    hearth = make_server(Hearth, redis, port=port, wrapper=command[:-2], environment={
        **variables, "HEARTH_PORT": "tcp://127.0.0.1:1", "HEARTH_SERVICE_PORT": "1"})
    hearth.program, hearth.config_path = command[-2:]
    hearth.flags = ["--admin-listen", f"127.0.0.1:{hearth.admin_port}"]
    assert run([*command, "--check-config"], env=hearth.environment).stderr == ""
    hearth.start()

    def probe(kind):
        assert sidecar[kind]["httpGet"]["port"] == http_port["name"]
        return fetch(http, sidecar[kind]["httpGet"]["path"]).status

    def number(name):
        return int(hearth.call("CONFIG", "GET", name)[1].rstrip(b"s"))

    wait_until(lambda: probe("readinessProbe") == 200, "readiness")
    assert number("shutdown-delay") + number("shutdown-timeout") < (
        pod["spec"]["terminationGracePeriodSeconds"])
    assert number("maxmemory") + number("maxmemory-clients") < (
        int(sidecar["resources"]["limits"]["memory"].removesuffix("Mi")) << 20)
    hearth.signal(signal.SIGTERM)
    wait_until(lambda: probe("readinessProbe") == 503, "readiness to fail")
    assert probe("livenessProbe") == 200
    prove_cached(hearth.connect(password="sesame"), "GET", "key")


def test_systemd_accepts_the_unit(tmp_path):
    unit = (ROOT / "etc/hearth.service").read_text()
    (tmp_path / "hearth.service").write_text(unit.replace("/usr/bin/hearth", str(HEARTH)))
    result = run(["systemd-analyze", "verify", "--man=no", tmp_path / "hearth.service"])
    assert "hearth.service" not in result.stdout + result.stderr


def configure_package(folder, main_process, policy=0):
    """Runs the postinst for an upgrade. Returns what it has asked deb-systemd-invoke to do."""
    stand_ins = {"systemctl": main_process, "adduser": "", "policy-rc.d": f"exit {policy}",
                 "deb-systemd-invoke": f'echo "$@" >> {folder}/invoked'}
    for name, script in stand_ins.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    (folder / "invoked").write_text("")
    result = run(["sh", ROOT / "debian/hearth.postinst", "configure", "0.1.0"],
                 env={"PATH": f"{folder}:/usr/bin:/bin"})
    assert result.stderr == ""
    return (folder / "invoked").read_text()


def test_the_package_upgrades_the_service_in_place(make_server, redis, tmp_path):
    hearth = make_server(Upgradable, redis).start()
    client = hearth.connect()
    client.call("PING")
    main_process = (f"(echo {hearth.pid}; sed -n 's/.*process \\([0-9]*\\) has taken over.*/\\1/p' "
                    f"{hearth.log_path}) | tail -1")
    assert configure_package(tmp_path, main_process, policy=101) == ""
    assert hearth.info()["process_id"] == hearth.pid and "upgrading" not in hearth.log()
    assert configure_package(tmp_path, main_process) == ""
    assert hearth.await_successor().pid == hearth.info()["process_id"]
    assert client.call("PING") == "PONG"


def test_the_package_restarts_a_version_that_cannot_upgrade(tmp_path, cleanup):
    old = spawn(["sleep", TIMEOUT])
    cleanup.callback(old.wait)
    cleanup.callback(old.kill)
    assert configure_package(tmp_path, f"echo {old.pid}") == "try-restart hearth.service\n"
    assert old.poll() is None
    assert configure_package(tmp_path, "echo 0") == ""
