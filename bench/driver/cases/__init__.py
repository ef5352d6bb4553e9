"""Every case, by name. A case's docstring is its line in --help."""

from collections.abc import Callable, Iterator

from ..figures import Figure
from ..session import Session
from . import cluster, dashboard, languages, response, sandbox, scale, soak, throughput, workflows

CASES: dict[str, Callable[[Session], Iterator[Figure]]] = {
    "peers": throughput.all_peers,
    "groups": throughput.groups,
    "costs": throughput.costs,
    "cluster": cluster.cluster,
    "latency": response.latency,
    "idle": response.idle,
    "blocked": response.blocked,
    "workflows": workflows.workflows,
    "scale": scale.scale,
    "pages": dashboard.pages,
    "dashboards": dashboard.dashboards,
    "reload": response.reload,
    "languages": languages.languages,
    "metering": sandbox.metering,
    "compute": sandbox.compute,
    "soak": soak.soak,
}
DEFAULT = [name for name in CASES if name != "soak"]
CHARTED = "peers"
