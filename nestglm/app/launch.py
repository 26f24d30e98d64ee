"""Start the app, and leave nothing behind when it ends."""

import asyncio
import importlib.util
import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
import webbrowser
from pathlib import Path

from nestglm.errors import DataError, NestglmError

_HOST = "127.0.0.1"


def launch(file: str | None, port: int, opens_browser: bool) -> None:
    """Serve until Ctrl-C. Port 0 is any that is free."""
    if not all(map(importlib.util.find_spec, ("shiny", "docx", "xlsxwriter"))):
        raise NestglmError(
            "The app needs Shiny and some other libraries. Install nestglm again with its extra 'app', from the "
            'folder of its source: pip install ".[app]"',
            code="needs_library",
        )
    path = None if file is None else Path(file).expanduser()
    if path is not None and not (path.is_file() and os.access(path, os.R_OK)):
        raise DataError(f"There is no file {path} that can be read.", code="no_such_file")
    try:
        listener = socket.create_server((_HOST, port))
    except OSError as error:
        raise NestglmError(
            f"Port {port} can't be used ({os.strerror(error.errno or 0)}). Give another, or leave out --port.",
            code="port_unusable",
        ) from None
    # By default these would end the process with the uploads still on the disk.
    for name in {"SIGTERM", "SIGHUP"} & set(signal.Signals.__members__):
        signal.signal(signal.Signals[name], lambda *_: sys.exit(0))
    with listener, tempfile.TemporaryDirectory(prefix="nestglm-", ignore_cleanup_errors=True) as folder:
        # Shiny's own copies of the uploads then go there too.
        earlier, tempfile.tempdir = tempfile.tempdir, folder
        try:
            asyncio.run(_serve(listener, Path(folder), path, opens_browser))
        finally:
            tempfile.tempdir = earlier


async def _serve(listener: socket.socket, folder: Path, file: Path | None, opens_browser: bool) -> None:
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    address = f"http://{_HOST}:{port}/?token={token}"
    # A browser that comes early waits in the listener's queue.
    print(
        f"{address}\nOpen that address in a browser. Ctrl-C here ends the app, and removes its files.",
        flush=True,
    )

    import uvicorn
    from htmltools import HTMLDocument

    from nestglm.app.guard import Guard
    from nestglm.app.page import page
    from nestglm.app.server import application
    from nestglm.app.work import Work

    (uploads := folder / "data").mkdir()
    work = Work(uploads)
    working = asyncio.create_task(work.keep_up())
    try:
        if file is not None:
            work.open(work.store(file, file.name))
        if opens_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        app = Guard(application(work), token, port, HTMLDocument(page(work)).render()["html"])
        settings = uvicorn.Config(app, log_level="error", lifespan="off", timeout_graceful_shutdown=2)
        await uvicorn.Server(settings).serve([listener])
    finally:
        working.cancel()
        work.close()
