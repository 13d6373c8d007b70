"""Serving the page and the results, on this computer alone."""

import contextlib
import secrets
import signal
import socket
import threading
import webbrowser
from collections.abc import Callable

import uvicorn
from fastapi import FastAPI
from nicegui import app, ui
from starlette.responses import FileResponse, PlainTextResponse, Response

from fitting.app.desk import Desk
from fitting.app.guard import Guard, lies_in
from fitting.app.page import show_page
from fitting.app.planner import PLAN
from fitting.app.runs import RUNS, SINGLE_RESULTS
from fitting.base.errors import InputError

# A folder may come from someone else, so its files run no script and fetch nothing.
_FILE_HEADERS = {
    "Content-Security-Policy": "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'",
    "Cache-Control": "no-store",
}
_PATIENCE_SECONDS = 30  # for a page to be built or to reconnect: reading a large plate holds up the server
_SHUTDOWN_SECONDS = 2  # an open page must not keep the app from ending


def serve(desk: Desk, port: int, opens_browser: bool, say: Callable[[str], None]) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"port {port} cannot be used ({error.strerror}). Give another --port, or none.") from None
    port = listener.getsockname()[1]  # the system has chosen one if it was 0
    token = secrets.token_urlsafe(nbytes=24)
    address = f"http://127.0.0.1:{port}/?token={token}"
    guarded = Guard(_application(desk), token, port)
    config = uvicorn.Config(
        guarded, log_level="warning", proxy_headers=False, timeout_graceful_shutdown=_SHUTDOWN_SECONDS
    )
    server = uvicorn.Server(config)
    say(f"The app is at {address}")
    say("Leave this window open. Ctrl-C ends the app; your changes are saved as you make them.")
    if opens_browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        server.run([listener])


def _application(desk: Desk) -> FastAPI:
    application = FastAPI(openapi_url=None)

    def serve_files_in(place: str) -> None:
        @application.get(f"/{place}/{{name:path}}")
        def result_file(name: str) -> Response:
            return _result_file(desk, place, name)

    for place in (RUNS, PLAN, *SINGLE_RESULTS):
        serve_files_in(place)

    @ui.page("/", response_timeout=_PATIENCE_SECONDS)
    def page() -> None:
        show_page(desk)

    app.on_shutdown(desk.close)
    ui.run_with(
        application,
        title="dlsp",
        show_welcome_message=False,
        reconnect_timeout=_PATIENCE_SECONDS,
        gzip_middleware_factory=None,
    )
    return application


def _result_file(desk: Desk, place: str, name: str) -> Response:
    """`place` is one of the folders that hold results. While no folder is open, only a plan's files are served."""
    if desk.project or place == PLAN:
        folder = desk.project.folder if desk.project else desk.planner.within
        path = folder / place / name
        if lies_in(folder / place, path) and lies_in(folder, path) and path.is_file():
            return FileResponse(path, headers=_FILE_HEADERS)
    return PlainTextResponse("There is no such result.", status_code=404)
