"""Who may talk to the app: this computer's browser, from the app's own page, with the token."""

import secrets
from pathlib import Path

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# The UI library compiles its templates in the browser, which takes inline scripts and eval.
_POLICY = (
    "default-src 'self' data:; script-src 'self' 'unsafe-inline' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'; form-action 'none'; base-uri 'none'"
)
_POLICY_VIOLATION = 1008  # the code with which a WebSocket is refused


class Guard:
    """Stands before every request and socket. The token comes in the address once, and then in a cookie."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self.app, self._token = app, token
        self._hosts = {f"127.0.0.1:{port}", f"localhost:{port}"}
        self._cookie = f"dlsp-{port}"  # cookies know no ports, and several apps may run

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        connection = HTTPConnection(scope)
        has_token_in_address = self._is_token(connection.query_params.get("token"))
        if reason := self._refusal(connection, has_token_in_address):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close", "code": _POLICY_VIOLATION})
            return await PlainTextResponse(reason, status_code=403)(scope, receive, send)

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.setdefault("Content-Security-Policy", _POLICY)
                headers.update({"Referrer-Policy": "same-origin", "X-Content-Type-Options": "nosniff"})
                if has_token_in_address:
                    headers.append("Set-Cookie", f"{self._cookie}={self._token}; Path=/; HttpOnly; SameSite=Strict")
            await send(message)

        await self.app(scope, receive, with_headers)

    def _is_token(self, given: str | None) -> bool:
        return secrets.compare_digest((given or "").encode(), self._token.encode())

    def _refusal(self, connection: HTTPConnection, has_token_in_address: bool) -> str | None:
        headers = connection.headers
        if headers.get("host") not in self._hosts:  # such as a foreign name that was pointed at this computer
            return "This app answers only to the address that `dlsp app` printed."
        app_origin = f"http://{headers['host']}"
        is_from_another_site = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        is_embedded = is_from_another_site and not has_token_in_address
        if headers.get("origin", app_origin) != app_origin or is_embedded:
            return "This app refuses requests from other pages."
        if not (has_token_in_address or self._is_token(connection.cookies.get(self._cookie))):
            return "Open the whole address that `dlsp app` printed, with its token."
        return None


def lies_in(folder: Path, path: Path) -> bool:
    """After following links."""
    try:
        return path.resolve().is_relative_to(folder.resolve())
    except (OSError, ValueError, RuntimeError):
        return False
