import json
import urllib.parse
import urllib.request
from pathlib import Path

from manual import Reader
from servers import HOST, PATIENCE, Servers, run


def get(port: int, path: str) -> str:
    with urllib.request.urlopen(f"http://{HOST}:{port}{path}", timeout=PATIENCE) as response:
        return str(response.read().decode())


def test_promtool_accepts_the_metrics(servers: Servers) -> None:
    Path("list").write_text("a\nb\n")
    daemon = servers.daemon("--metrics", f"{HOST}:0", "--data-dir", "data", "--load", "fed=list")
    for name in 'quote"', "back\\slash", "zażółć", "{a=b},":
        daemon.cli("add", name, "keyword")
    metrics = get(daemon.port_for("metrics"), "/metrics")
    assert 'filter="quote\\""' in metrics
    report = run("promtool", "check", "metrics", stdin=metrics)
    assert report.stdout + report.stderr == ""


def test_prometheus_scrapes_with_the_manuals_job(reader: Reader, servers: Servers) -> None:
    Path("blocked.txt").write_text("ads.example\n")
    reader.follow("monitoring.md", "Prometheus")
    with open("prometheus.yml", "a") as config:
        config.write("global: {scrape_interval: 1s}\n")
    port = servers.port()
    prometheus = servers.start("prometheus", "--config.file=prometheus.yml",
                               "--storage.tsdb.path=tsdb", f"--web.listen-address={HOST}:{port}")
    prometheus.await_log("Server is ready")

    def samples() -> list[str]:
        query = urllib.parse.quote('sepfilter_filter_keywords{filter="blocked"}')
        result = json.loads(get(port, f"/api/v1/query?query={query}"))["data"]["result"]
        return [series["value"][1] for series in result]

    prometheus.wait_until(samples, "the first scrape")
    assert samples() == ["1"]
