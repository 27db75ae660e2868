"""The monitor's HTTP routes. Those under /page belong to the page; the others are stable."""

import json
import math
from importlib.resources import files
from pathlib import PurePath

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ntnfix.tools.monitor.board import Board
from ntnfix.tools.monitor.metrics import BoardCollector
from ntnfix.tools.monitor.playback import FASTEST, SLOWEST, Playback
from ntnfix.tools.monitor.request_guard import REPLAY_PATH
from ntnfix.tools.monitor.shores import shores_around

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def application(board: Board, playback: Playback | None = None) -> Starlette:
    assets = {
        file.name: (file.read_bytes(), _MEDIA_TYPES[suffix])
        for file in files(__package__).joinpath("page").iterdir()
        if (suffix := PurePath(file.name).suffix) in _MEDIA_TYPES
    }

    registry = CollectorRegistry()
    registry.register(BoardCollector(board))

    async def asset(request: Request) -> Response:
        if (name := request.path_params.get("name", "index.html")) not in assets:
            raise HTTPException(404)
        content, media_type = assets[name]
        return Response(content, media_type=media_type)

    async def fix(request: Request) -> Response:
        return _json(board.fix())

    async def fixes(request: Request) -> Response:
        return _json(board.fixes(_number(request, "after", -math.inf, math.inf)))

    async def health(request: Request) -> Response:
        now = board.reading()
        fields = {"state": now.state, "explanation": now.explanation, "age_s": now.fix_age_s}
        return _json(fields | {"warnings": now.warnings}, 200 if now.is_healthy else 503)

    async def metrics(request: Request) -> Response:
        encode, media_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(registry), headers={"Content-Type": media_type})

    async def state(request: Request) -> Response:
        after = int(_number(request, "after", 0, 2**53))
        replay = (
            playback and playback.state()
        )  # no seek can begin meanwhile, since `control` shares this thread
        if replay and replay["seeking"]:
            return _json({"replay": replay})
        return _json(board.page_state(request.query_params.get("run", ""), after) | {"replay": replay})

    async def control(request: Request) -> Response:
        assert playback is not None  # or the guard would have refused
        limits = {"paused": (0, 1), "speed": (SLOWEST, FASTEST), "position": (0, 1e12)}
        given = {
            name: _number(request, name, *limits[name]) for name in limits if name in request.query_params
        }
        paused = bool(given["paused"]) if "paused" in given else None
        playback.command(paused, given.get("speed"), given.get("position"))
        return _json(playback.state())

    def shores(request: Request) -> Response:  # not async: it runs in a worker, and holds up no fix
        lat_deg, lon_deg = _number(request, "lat", -90, 90), _number(request, "lon", -180, 180)
        return _json(shores_around(lat_deg, lon_deg, _number(request, "reach", 0.01, 90)))

    return Starlette(
        routes=[
            Route("/", asset),
            Route("/api/fix", fix),
            Route("/api/fixes", fixes),
            Route("/health", health),
            Route("/metrics", metrics),
            Route("/page/state", state),
            Route(REPLAY_PATH, control, methods=["POST"]),
            Route("/page/shores", shores),
            Route("/page/{name}", asset),
        ]
    )


def _json(content: object, status: int = 200) -> Response:
    return Response(
        json.dumps(content, allow_nan=False, separators=(",", ":")), status, media_type="application/json"
    )


def _number(request: Request, name: str, lowest: float, highest: float) -> float:
    """Return a query parameter, which is `lowest` if absent."""
    try:
        value = float(request.query_params.get(name, lowest))
    except ValueError:
        value = math.nan
    if not lowest <= value <= highest:
        raise HTTPException(400, f"{name} must be a number from {lowest:g} to {highest:g}.\n")
    return value
