"""Tests of behaviour assert a note's or an error's code, so that any sentence can be reworded."""

from contextlib import contextmanager

import pytest

from nestglm.errors import NestglmError, NestglmWarning


def _each(notes):
    notes = notes.attrs["notes"] if hasattr(notes, "attrs") else getattr(notes, "notes", notes)
    return [getattr(note, "message", note) for note in notes]


def codes(notes):
    """The codes of some notes, of a result's notes, or of the warnings that pytest recorded."""
    return {note.code for note in _each(notes)}


def note_of(notes, code):
    """The first note with this code, to look at its fields."""
    found = _each(notes)
    assert code in codes(found), found
    return next(note for note in found if note.code == code)


@contextmanager
def refused(code, kind=NestglmError, /, **fields):
    """Expect an error with this code and these fields."""
    with pytest.raises(kind) as caught:
        yield caught
    assert caught.value.code == code, caught.value
    assert {name: caught.value.fields.get(name) for name in fields} == fields


@contextmanager
def warned(code):
    """Expect a warning with this code."""
    with pytest.warns(NestglmWarning) as caught:
        yield caught
    assert code in codes(each for each in caught if each.category is NestglmWarning)
