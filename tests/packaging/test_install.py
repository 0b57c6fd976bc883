"""knm as a user installs it: outside the checkout, with only what its wheel asks for."""

import json
import re
import shutil
import sys
import venv
import zipfile
from importlib.metadata import PathDistribution, distribution

import pytest
from packaging.requirements import Requirement

from support import ROOT
from support.processes import run

PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
SOURCE_ROOTS = ("core", "schemas", "replay", "agents", "analysis", "cli")


def build_wheel(source, folder):
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")
    run(*PIP, "wheel", *offline, "--wheel-dir", folder, source)
    (wheel,) = folder.glob("knm-*.whl")
    return wheel


def requirements_of(package, extras=()):
    for each in map(Requirement, package.requires or ()):
        if not each.marker or any(each.marker.evaluate({"extra": x}) for x in ("", *extras)):
            yield each


def install(wheel, folder):
    """The `knm` of a new environment. Its dependencies are lent by this one, so none is fetched."""
    venv.create(folder, symlinks=True)
    run(*PIP, "--python", folder / "bin/python", "install", "--no-deps", "--no-index", wheel)
    (site,) = folder.glob("lib/python*/site-packages")
    (own,) = site.glob("knm-*.dist-info")
    wanted, lent = list(requirements_of(PathDistribution(own))), set()
    while wanted:
        if (requirement := wanted.pop()) in lent:
            continue
        lent.add(requirement)
        package = distribution(requirement.name)
        assert requirement.specifier.contains(package.version), requirement
        for name in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(package.locate_file(name))
        wanted += requirements_of(package, requirement.extras)
    return folder / "bin/knm"


def files_of(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name for name in archive.namelist() if ".dist-info/" not in name}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(ROOT, tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module")
def knm(wheel, tmp_path_factory):
    return install(wheel, tmp_path_factory.mktemp("environment"))


def test_the_wheel_holds_every_source_and_data_file(wheel):
    sources = {
        path.relative_to(ROOT / root).as_posix()
        for root in SOURCE_ROOTS
        for path in (ROOT / root).glob("knm*/**/*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert files_of(wheel) == sources
    assert "knm_schemas/avro/sample.avsc" in sources


def test_the_wheel_runs_the_demo(knm, tmp_path):
    # numba uses these only for the same source, and compiling anew would take most of a minute.
    (site,) = knm.parent.parent.glob("lib/python*/site-packages")
    for cached in (ROOT / "core").rglob("*.nb[ic]"):
        if (folder := site / cached.parent.relative_to(ROOT / "core")).is_dir():
            shutil.copy(cached, folder)
    demo = run(knm, "demo", "--speed", "max", "--json", cwd=tmp_path, timeout_s=400)
    raised = [e["time"] for e in demo.events if e["type"] == "alarm" and e["state"] == "raised"]
    assert 8 <= raised[0] < 9, "the simulated fault begins at 8 s"
    assert demo.events[-1]["state"] == "finished"


def test_the_manuals_reader_works_on_a_plain_install(knm, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/topics.md").read_text(), re.DOTALL)
    (reader,) = [block for block in blocks if "def read_alarm" in block]
    alarm = json.loads((ROOT / "tests/schemas/frozen/1/messages.json").read_text())["alarm"]
    program = f"{reader}\nprint(read_alarm(bytes.fromhex({alarm!r}))['plant'])"
    assert run(knm.with_name("python"), "-I", "-c", program, cwd=tmp_path).stdout == "roof\n"


def test_no_typer_is_allowed_whose_help_crashes(wheel):
    """Each of these allows click 8.2, and calls it as if it were 8.1."""
    metadata = PathDistribution(
        next(p for p in zipfile.Path(wheel).iterdir() if "dist-info" in p.name)
    )
    (typer,) = [each for each in requirements_of(metadata) if each.name == "typer"]
    assert not list(typer.specifier.filter(["0.15.0", "0.15.1", "0.15.2", "0.15.3"]))


def test_the_worker_loads_neither_pandas_nor_avro():
    modules = "knm_cli.main, knm_agents.feeds, knm_agents.worker.process"
    program = f"import sys, {modules}; knm_cli.main.build_app(); print(*sys.modules)"
    loaded = set(run(sys.executable, "-c", program).stdout.split())
    assert "faust" in loaded
    assert not loaded & {"pandas", "avro"}


@pytest.mark.parametrize(
    ("flags", "package"),
    [(("--report", "report.html"), "matplotlib"), (("--compare", "lof"), "scikit-learn")],
)
def test_a_missing_extra_is_named(knm, tmp_path, flags, package):
    (tmp_path / "plant.csv").write_text("a,b\n1,2\n3,4\n")
    refused = run(knm, "evaluate", "plant.csv", *flags, cwd=tmp_path, check=False)
    (line,) = refused.stderr.splitlines()
    assert refused.returncode == 1
    assert f"needs {package}" in line
    assert "[analysis]" in line


def test_an_install_from_a_git_url_has_every_committed_file(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this copy of the source is not a git checkout")
    wheel = build_wheel(f"git+{ROOT.as_uri()}", tmp_path)
    committed = run("git", "-C", ROOT, "ls-tree", "-r", "--name-only", "HEAD", *SOURCE_ROOTS).stdout
    assert files_of(wheel) == {path.partition("/")[2] for path in committed.splitlines()}
    assert "detect" in run(install(wheel, tmp_path / "environment"), "--help").stdout
