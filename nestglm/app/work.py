"""The user's choices and their outcomes. They belong to the process and not to a page, so a reload keeps them."""

import asyncio
import os
import shutil
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import nestglm as ng
from nestglm.app.choices import Choices, confined, file_name
from nestglm.app.worker import STOPPED, Outcome, Progress, Worker
from nestglm.datasets.download import cache_folder
from nestglm.notes import Note

_OWN_EXAMPLE = Path(__file__).with_name("simulated-nests.csv")
# These are made from several tables, and are no single file to read.
_NOT_OFFERED = ("redstart", "plover")


def examples() -> dict[str, tuple[Path, dict[str, Any], str]]:
    """Each example that is on this computer, with its keywords and its credit. The app downloads nothing."""
    found = {"nests (simulated)": (_OWN_EXAMPLE, dict[str, Any](), "These nests are simulated.")}
    for own in map(ng.datasets.info, ng.datasets.names()):
        folder = Path(os.environ.get("NESTGLM_DATA") or cache_folder()).expanduser()
        path = ng.datasets.fetch(own.filename) if own.simulated else folder / own.filename
        if own.name not in _NOT_OFFERED and path.is_file():
            keywords = {"layout": own.layout, **own.options}
            found[own.name + " (simulated)" * own.simulated] = path, keywords, " ".join(own.credit)
    return found


@dataclass
class Running:
    step: str
    behind: str
    began: float = field(default_factory=time.monotonic)
    progress: Progress | None = None


class Work:
    """An outcome is shown only while the choices behind it stand."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.choices = folder, Choices()
        self.running: Running | None = None
        # The page's open step, and a message for each field that has refused something.
        self.tab, self.messages = "data", dict[str, Note]()
        # The answers for each file, from the first to the latest, and the credit of each example.
        self.answers: dict[str, list[dict[str, Any]]] = {}
        self.credits: dict[str, str] = {}
        self.on_change: Callable[[], None] = lambda: None
        self._outcomes: dict[str, tuple[str, Outcome]] = {}
        self._asked: dict[str, str] = {}
        self._worker, self._wake = Worker(folder), asyncio.Event()

    def outcome(self, step: str) -> Outcome | None:
        behind, outcome = self._outcomes.get(step, ("", None))
        return outcome if behind == self.choices.behind(step) else None

    def value(self, step: str) -> Any:
        return None if (outcome := self.outcome(step)) is None else outcome.value

    def choose(self, **changes: Any) -> None:
        self.choices = replace(self.choices, **changes)
        running = self.running
        # Results are left to finish, since a new worker would have to fit the models again.
        if (
            running
            and running.step in ("read", "rank")
            and running.behind != self.choices.behind(running.step)
        ):
            self.stop()
        self._wake.set()

    def ask(self, step: str) -> None:
        """Models are fitted, and files made, only on request."""
        self._asked[step] = self.choices.behind(step)
        self._outcomes.pop(step, None)
        self._wake.set()

    def stop(self) -> None:
        if self.running:
            self._worker.stop()

    def close(self) -> None:
        self._worker.stop()

    def store(self, path: Path, name: str) -> str:
        shutil.copyfile(path, self.folder / (name := file_name(name)))
        self.choose(revision=self.choices.revision + 1)
        return name

    def open(self, name: str) -> None:
        """Codes may mean other things in another file, so only a file of the same name keeps its answers."""
        self.choose(file=name, keywords=self.answers.setdefault(name, [{}])[-1])

    def answer(self, changes: Mapping[str, Any], afresh: bool = False) -> None:
        """None takes a keyword away."""
        keywords = confined({**({} if afresh else self.choices.keywords), **changes})
        if keywords != self.choices.keywords:
            self.answers[self.choices.file].append(keywords)
            self.choose(keywords=keywords)

    def undo(self) -> None:
        if len(history := self.answers.get(self.choices.file, [])) > 1:
            history.pop()
            self.choose(keywords=history[-1])

    def _next_step(self) -> str | None:
        asked = [step for step, behind in self._asked.items() if behind == self.choices.behind(step)]
        for step in ["read"] * bool(self.choices.file) + asked + ["answer"] * bool(self.value("rank")):
            if self.outcome(step) is None:
                return step
        return None

    async def keep_up(self) -> None:
        """Work out each outcome that is missing, for as long as the app runs."""
        while True:
            if (step := self._next_step()) is None:
                self._wake.clear()
                await self._wake.wait()
                continue
            if not self._worker.is_usable:
                self._worker = Worker(self.folder)
            self.running = running = Running(step, self.choices.behind(step))
            self.on_change()
            outcome = await self._worker.run(step, self.choices, self._note_progress)
            if outcome.error is not STOPPED or running.behind == self.choices.behind(step):
                self._outcomes[step] = running.behind, outcome
            if self._asked.get(step) == running.behind:
                del self._asked[step]
            self.running = None
            self.on_change()

    def _note_progress(self, progress: Progress) -> None:
        if self.running:
            self.running.progress = progress
