"""Workers that share neither a network stack nor a folder with the server."""

import io
import ipaddress
import json
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

from tests.support import shared
from tests.support.answers import check_tg119_front
from tests.support.servers import Service, Valkey, Worker

FOR_TESTS = ipaddress.ip_network("198.18.0.0/15")  # RFC 2544


def ip(words):
    return subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True).stdout


@pytest.fixture
def island():
    """A new network namespace, whose only link is a veth pair: its name, and our end's address."""
    if not shutil.which("ip"):
        pytest.skip("needs the ip command of iproute2")
    name = f"pq{os.getpid()}"
    link = ipaddress.ip_network((FOR_TESTS[4 * (os.getpid() % 2**15)], 30))
    ours, theirs = link.hosts()
    routes = [route["dst"] for route in json.loads(ip("-json -4 route show table all"))]
    if any(link.overlaps(ipaddress.ip_network(each)) for each in routes if each != "default"):
        pytest.skip(f"this machine uses the addresses {link}")
    try:
        try:
            ip(f"netns add {name}")
            ip(f"link add {name} type veth peer name inner netns {name}")
            ip(f"address add {ours}/30 dev {name}")
            ip(f"link set {name} up")
            ip(f"-netns {name} address add {theirs}/30 dev inner")
            ip(f"-netns {name} link set inner up")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make a network namespace here: {error.stderr.strip()}")
        yield name, str(ours)
    finally:
        for kind in ("link", "netns"):
            subprocess.run(["ip", kind, "delete", name], capture_output=True)


def test_they_solve_an_uploaded_case(island, tmp_path, postgres_url, launch):
    namespace, address = island
    head = tmp_path / "head"
    head.mkdir()
    broker = launch(Valkey(head, address, password="for-the-island"))
    service = Service(head, host=address, PARETOQ_DB=postgres_url, PARETOQ_BROKER=broker.url)
    ways = {"server": ["--server", service.url], "broker": []}
    workers = {way: Worker(tmp_path, broker.url, *flags) for way, flags in ways.items()}
    hide = 'mount -t tmpfs none "$1" && mount -t tmpfs none "$2" && shift 2 && exec "$@"'
    case = shared("data/tg119").resolve()
    for worker in workers.values():
        inside = ["ip", "netns", "exec", namespace, "unshare", "--mount"]
        worker.command[:0] = [*inside, "sh", "-c", hide, "sh", str(head), str(case)]
    launch(service, *workers.values())

    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        tar.add(case, "tg119")
    uploaded = service.http.post("/cases", content=archive.getvalue()).json()["id"]
    study = shared("studies/tg119-front.yaml").read_text().replace("../data/tg119", uploaded)
    check_tg119_front(service.result(service.submit(study)))

    for way, worker in workers.items():
        assert f"fetched the case {uploaded} from the {way}" in worker.log.read_text()
        view = Path(f"/proc/{worker.process.pid}")
        assert list(Path(f"{view}/root{head}").iterdir()) == []
        assert (view / "ns/net").readlink() != Path("/proc/self/ns/net").readlink()
