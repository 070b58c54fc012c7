"""The HTTP server: FastAPI under uvicorn, in the rig's own event loop."""

import asyncio
import socket
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager
from importlib.metadata import version
from typing import Any

import uvicorn
from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer

from chiprig.emulator.rig.live import LiveRig
from chiprig.emulator.views.web.api import api_routes
from chiprig.emulator.views.web.connections import Connection
from chiprig.emulator.views.web.dashboard import dashboard_routes
from chiprig.emulator.views.web.guard import Guard
from chiprig.emulator.views.web.schemas import Problem
from chiprig.emulator.views.web.streams import stream_routes
from chiprig.emulator.views.web.transfers import transfer_routes
from chiprig.emulator.views.web.waits import wait_routes
from chiprig.protocols.bus import NackError, TransferError
from chiprig.protocols.errors import ChiprigError, UnknownNameError, describe_failure, quote
from chiprig.protocols.remote.address import is_loopback


def make_app(live: LiveRig) -> FastAPI:
    # FastAPI's own pages load their scripts from the network, so /docs is one of ours.
    app = FastAPI(
        title="chiprig",
        version=version("chiprig"),
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    refused = {"model": Problem, "description": "Refused; nothing was changed"}
    # Only for the OpenAPI file to name it: the `Guard` checks the token.
    token = Depends(HTTPBearer(scheme_name="token", auto_error=False))
    for make_routes in (api_routes, transfer_routes, wait_routes, stream_routes):
        app.include_router(
            make_routes(live), prefix="/api", responses={"4XX": refused}, dependencies=[token]
        )
    app.include_router(dashboard_routes())

    @app.exception_handler(ChiprigError)
    async def refuse(request: Request, error: ChiprigError) -> JSONResponse:
        return JSONResponse(
            {"detail": str(error)}, 404 if isinstance(error, UnknownNameError) else 422
        )

    @app.exception_handler(NackError)
    async def nack(request: Request, error: NackError) -> JSONResponse:
        where = {"message": error.message, "byte": error.byte}
        return JSONResponse({"detail": error.strerror, "failure": "nack", **where}, 409)

    @app.exception_handler(TransferError)
    async def fault(request: Request, error: TransferError) -> JSONResponse:
        return JSONResponse({"detail": error.strerror, "failure": error.failure}, 409)

    @app.exception_handler(RequestValidationError)
    async def refuse_body(request: Request, error: RequestValidationError) -> JSONResponse:
        return JSONResponse({"detail": _explain(error)}, 422)

    @app.exception_handler(Exception)
    async def crash(request: Request, error: Exception) -> JSONResponse:
        live.report_crash(error)
        return JSONResponse({"detail": describe_failure(error)}, 500)

    return app


def _explain(error: RequestValidationError) -> str:
    if isinstance(error.body, bytes):
        return "send the body as JSON, with the header Content-Type: application/json"
    if null := next(filter(_is_a_null, error.errors()), None):
        return _explain_null(error.body, null["loc"][1:])
    faults = error.errors()[:5]
    if faults[0]["type"] == "json_invalid":
        return f"the body is not JSON: {faults[0]['ctx']['error']}, at {faults[0]['loc'][1]}"
    return "; ".join(
        f'{each["loc"][-1]} is a time with its unit, such as "25ms", not {quote(each["input"])}'
        if each["type"] == "string_type" and each["loc"][-1] in ("timeout", "duration")
        else f"{quote('.'.join(map(str, each['loc'][:4])))}: {each['msg']}"
        for each in faults
    )


def _is_a_null(fault: Mapping[str, Any]) -> bool:
    is_in_the_body = fault["loc"][0] == "body" and fault["type"] != "extra_forbidden"
    return is_in_the_body and fault.get("input", ...) is None


def _explain_null(body: Any, location: Sequence[int | str]) -> str:
    """The location also names each type of a union that was tried, and the body has no such key."""
    if body is None:
        return "the body is empty or null; send a JSON object"
    path = []
    for step in location:
        if isinstance(step, int) or (isinstance(body, dict) and step in body):
            path.append(str(step))
            body = body[step]
    return f"{quote('.'.join(path))} is null; give it a value"


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # they are the command's to handle


@asynccontextmanager
async def serve_http(
    live: LiveRig, listener: socket.socket, token: str | None
) -> AsyncIterator[None]:
    config = uvicorn.Config(
        Guard(make_app(live), token, is_loopback(listener.getsockname()[0])),
        interface="asgi3",
        lifespan="off",
        http=Connection,
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
    )
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    while not server.started:
        if serving.done():
            serving.result()
        await asyncio.sleep(0)
    try:
        yield
    finally:
        for connection in list(server.server_state.connections):
            connection.transport.abort()
        server.should_exit = server.force_exit = True
        await serving
