"""What the first release offered by name is still there. Its files are kept in format-1."""

import re
from pathlib import Path

from harness import HEARTH, free_port, prove_cached, run
from harness.web import fetch

RELEASE = Path(__file__).parent / "format-1"
SAMPLE = RELEASE / "hearth.conf"


def names_of(kind):
    return set((RELEASE / kind).read_text().split())


def test_its_sample_file_loads_with_every_default_written_out(tmp_path):
    assert run([HEARTH, SAMPLE, "--check-config"], check=False).returncode == 0
    directives = names_of("directives")
    lines = [line.removeprefix("# ") for line in SAMPLE.read_text().splitlines()]
    defaults = [line for line in lines if line.partition(" ")[0] in directives
                and not line.endswith((".", ",")) and len(line.split()) <= 5]
    assert len(defaults) > 30
    path = tmp_path / "hearth.conf"
    path.write_text("\n".join(defaults))
    result = run([HEARTH, path, "--check-config"], check=False)
    assert result.returncode == 0, result.stderr


def test_its_directives_fields_and_metrics_keep_their_names(start_hearth, redis):
    port = free_port()
    hearth = start_hearth(redis, metrics_listen=f"127.0.0.1:{port}")
    prove_cached(hearth.connect(), "GET", "key")
    directives = {name.decode() for name in hearth.call("CONFIG", "GET", "*")[::2]}
    metrics = set(re.findall(r"^# TYPE (\S+)", fetch(port, "/metrics").text, re.MULTILINE))
    assert names_of("directives") - directives == set()
    assert names_of("info-fields") - hearth.info("all").keys() == set()
    assert names_of("metrics") - metrics == set()
