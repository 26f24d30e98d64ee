"""What each click does, and how the page is kept in step with the work."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from shiny import App, Inputs, Outputs, Session, reactive, render
from starlette.requests import Request
from starlette.responses import Response

import nestglm as ng
from nestglm.app.choices import AppSpelling, Form, first
from nestglm.app.data_step import answer_of
from nestglm.app.fields import changed_keywords
from nestglm.app.page import EXPORTS, PANELS, STATIC, page
from nestglm.app.work import Work, examples
from nestglm.errors import NestglmError
from nestglm.spelling import spelled

_TICK_SECONDS = 0.5


def act(work: Work, action: str, value: str, form: Form) -> None:
    match action:
        case "example":
            path, keywords, credit = examples()[first(form, "example")]
            work.open(work.store(path, path.name))
            work.answer(keywords, afresh=True)
            work.answers[path.name], work.credits[path.name] = [dict(work.choices.keywords)], credit
        case "open" if value in work.answers:
            work.open(value)
        case "answer" if question := getattr(work.value("read"), "question", None):
            work.answer(answer_of(question, form, work.choices.keywords))
        case "settings":
            work.answer(changed_keywords(form, work.choices.keywords))
        case "undo":
            work.undo()
        case "models" | "results":
            work.choose(**{action: form})
        case "fit":
            work.choose(models=form)
            work.ask("rank")
        case "again" if value in ("read", "answer"):
            work.ask(value)
        case "export" if value in EXPORTS and not work.value(value):
            work.ask(value)
        case "stop":
            work.stop()


def receive(work: Work, field: str, path: Path, name: str) -> None:
    if field == "file":
        work.open(stored := work.store(path, name))
        work.credits.pop(stored, None)
    elif not work.choices.file:
        raise NestglmError("Choose your data file first.", code="no_file")
    elif field == "spec":
        try:
            work.answer(ng.Spec.load(path).keywords, afresh=True)
        except NestglmError as error:
            raise NestglmError(error.note.reworded(str(error).replace(str(path), name))) from None
    else:
        work.answer(
            {field: list(dict.fromkeys([*work.choices.keywords.get(field, ()), work.store(path, name)]))}
        )


def application(work: Work) -> App:
    pages: list[Session] = []

    def server(inputs: Inputs, outputs: Outputs, session: Session) -> None:
        bases = {name: reactive.Value[Any](panel.basis(work)) for name, panel in PANELS.items()}
        awaited, changed = set[str](), asyncio.Event()

        def download(request: Request) -> Response:
            name = request.query_params.get("name", "")
            if name not in EXPORTS or (content := work.value(name)) is None:
                return Response("The choices have changed since this was made.", 404)
            headers = {"Content-Disposition": f'attachment; filename="{name}"'}
            return Response(content, headers=headers, media_type="application/octet-stream")

        address = session.dynamic_route("download", download)

        async def refresh() -> None:
            for name, panel in PANELS.items():
                with reactive.isolate():
                    if not _is_same(basis := panel.basis(work), bases[name]()):
                        bases[name].set(basis)
            for name in [name for name in awaited if work.value(name) is not None]:
                awaited.remove(name)
                await session.send_custom_message("download", {"address": f"{address}&name={name}"})

        async def keep_fresh() -> None:
            # The forms of an earlier page would no longer show the choices.
            while len(pages) > 1:
                await pages.pop(0).close()
            while True:
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), _TICK_SECONDS if work.running else None)
                changed.clear()
                async with reactive.lock():
                    await refresh()
                    await reactive.flush()

        async def attempt(field: str, change: Callable[[], None]) -> None:
            work.messages.clear()
            try:
                with spelled(AppSpelling()):
                    change()
            except NestglmError as error:
                work.messages[field] = error.note
            except OSError as error:
                work.messages[field] = ng.Note(
                    f"The file can't be stored ({error.strerror}).", "cannot_store"
                )
            await refresh()

        @reactive.effect
        @reactive.event(inputs.action)
        async def _() -> None:
            action, value, form = (inputs.action()[part] for part in ("action", "value", "form"))
            if action == "export":
                awaited.add(value)
            await attempt("file" if action == "example" else action, lambda: act(work, action, value, form))

        @reactive.effect
        def _() -> None:
            work.tab = inputs.tab()

        def watch_upload(field: str) -> None:
            @reactive.effect
            @reactive.event(inputs[field])
            async def _() -> None:
                upload = inputs[field]()[0]
                await attempt(field, lambda: receive(work, field, Path(upload["datapath"]), upload["name"]))

        def show(name: str) -> None:
            # A hidden panel is kept fresh too, or its old results would show for a moment.
            @outputs(id=f"{name}_panel", suspend_when_hidden=False)
            @render.ui
            def _() -> Any:
                bases[name]()
                return PANELS[name].draw(work)

        for field in ("file", "join", "daily", "spec"):
            watch_upload(field)
        for name in PANELS:
            show(name)
        pages.append(session)
        work.on_change, task = changed.set, asyncio.create_task(keep_fresh())

        def end() -> None:
            task.cancel()

        session.on_ended(end)

    return App(lambda _: page(work), server, static_assets={"/static": STATIC})


def _is_same(one: Any, other: Any) -> bool:
    """Outcomes go by identity, so that one which is made again is shown again."""
    if type(one) is tuple and type(other) is tuple:
        return len(one) == len(other) and all(map(_is_same, one, other))
    return one is other or (isinstance(one, str) and one == other)
