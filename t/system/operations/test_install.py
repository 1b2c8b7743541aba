"""What is shipped works away from the checkout: the tarball, and the package built from it."""

import os
import re
import shlex

import pytest

from harness import HEARTH, ROOT, Hearth, prove_cached, run, wait_until

PACKAGED = [
    "etc/hearth/hearth.conf",
    "lib/systemd/system/hearth.service",
    "usr/bin/hearth",
    "usr/bin/hearth-replay",
    "usr/share/doc/hearth/README.md",
    "usr/share/doc/hearth/copyright",
    "usr/share/doc/hearth/docs/consistency.md",
    "usr/share/man/man1/hearth-replay.1.gz",
    "usr/share/man/man1/hearth.1.gz",
    "usr/share/man/man5/hearth.conf.5.gz",
]


def files_under(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def unpack_tarball(folder):
    version = run([HEARTH, "--version"]).stdout.split()[1]
    run(["make", "-C", HEARTH.parent, "dist"])
    run(["tar", "-xf", HEARTH.parent / f"hearth-{version}.tar.gz", "-C", folder])
    return folder / f"hearth-{version}"


def check_tarball_is_whole(source):
    shipped = files_under(source)
    assert not [name for name in shipped if re.search("node_modules|__pycache__", name)]
    if (ROOT / ".git").exists():
        tracked = run(["git", "-C", ROOT, "ls-files", ":!*.git*"]).stdout.splitlines()
        assert [name for name in tracked if name not in shipped] == []


def build_and_unpack_package(source, root):
    options = {**os.environ, "DEB_BUILD_OPTIONS": "nocheck noautodbgsym parallel=2"}
    run(["dpkg-buildpackage", "--build=binary", "--no-sign"], cwd=source, env=options, timeout=600)
    [package] = source.parent.glob("hearth_*.deb")
    run(["dpkg-deb", "--raw-extract", package, root])


def check_main_job(make_server, redis, program, config):
    """Flags move the ports of the file as it is shipped."""
    hearth = make_server(Hearth, redis)
    hearth.program, hearth.config_path = program, config
    hearth.flags = ["--upstream", redis.address, "--listen", hearth.address,
                    "--admin-listen", f"127.0.0.1:{hearth.admin_port}"]
    client = hearth.start().connect()
    redis.call("SET", "key", "old")
    assert prove_cached(client, "GET", "key") == b"old"
    redis.call("SET", "key", "new")
    wait_until(lambda: client.call("GET", "key") == b"new", "the write to show")


@pytest.mark.plain
@pytest.mark.timeout(900)
def test_tarball_and_package(tmp_path, make_server, redis):
    """One test, since compiling is dear: building the package builds the tarball in place."""
    source, root = unpack_tarball(tmp_path), tmp_path / "root"
    check_tarball_is_whole(source)
    build_and_unpack_package(source, root)
    check_main_job(make_server, redis, source / "hearth", source / "etc/hearth.conf")

    packaged = files_under(root)
    assert [name for name in PACKAGED if name not in packaged] == []
    assert list(root.glob("usr/share/doc/hearth/examples/*.yml")), "no alert rules"
    assert "/etc/hearth/hearth.conf" in (root / "DEBIAN/conffiles").read_text()

    scripts = "".join(path.read_text() for path in root.glob("DEBIAN/p*inst"))
    assert "kill -s USR2" in scripts and "_dh_action=restart" not in scripts

    unit = (root / "lib/systemd/system/hearth.service").read_text()
    command = shlex.split(re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1])
    check_main_job(make_server, redis, *(root / path.lstrip("/") for path in command))
