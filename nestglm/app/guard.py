"""Who may reach the app, what its page may load, and how much may be sent to it."""

import base64
import hashlib
import re
import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nestglm.limits import UPLOAD_MEGABYTES


class Guard:
    """The token comes first in the address, and from then on in a cookie."""

    def __init__(self, app: ASGIApp, token: str, port: int, html: str) -> None:
        """Of inline scripts, only those may run that Shiny has put in `html`, which is the empty page."""
        digests = (
            hashlib.sha256(code.encode()).digest() for code in re.findall("(?s)<script>(.*?)</script>", html)
        )
        self._scripts = " ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)
        self._app, self._token, self._cookie = app, token, f"nestglm-{port}"
        # A browser leaves out port 80.
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    def _admits(self, request: HTTPConnection) -> bool:
        host = request.headers.get("host")
        # A browser sends the cookie from pages on any other port of this computer too.
        if host not in self._hosts or request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return False
        given = request.query_params.get("token", request.cookies.get(self._cookie, ""))
        return secrets.compare_digest(given.encode(errors="replace"), self._token.encode())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = HTTPConnection(scope)

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["Content-Security-Policy"] = (
                    f"default-src 'self'; connect-src 'self' ws://{request.headers['host']}; img-src 'self' data:; "
                    f"script-src 'self' {self._scripts}; style-src 'self' 'unsafe-inline'; "
                    "frame-ancestors 'none'; base-uri 'none'"
                )
                headers["Referrer-Policy"], headers["Cache-Control"] = "same-origin", "no-store"
                if "token" in request.query_params:
                    headers.append(
                        "Set-Cookie", f"{self._cookie}={self._token}; Path=/; HttpOnly; SameSite=Strict"
                    )
            await send(message)

        if not self._admits(request):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close"})
            text = "Open the whole address that nestglm printed in the terminal, with its token."
            return await PlainTextResponse(text, 403)(scope, receive, send)
        size = request.headers.get("content-length", "0")
        if "transfer-encoding" in request.headers or int(size) > UPLOAD_MEGABYTES * 10**6:
            return await PlainTextResponse(f"The limit is {UPLOAD_MEGABYTES} MB.", 413)(scope, receive, send)
        return await self._app(scope, receive, with_headers)
