"""The folder in which a split run keeps each piece's findings, so that it can be resumed."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from pydantic import ValidationError

from tremord.core.errors import UserError
from tremord.replay.pieces import Findings, Piece

_MANIFEST = "run.json"
_UNFINISHED = ".part"


class Ledger:
    def __init__(self, folder: Path, identity: Mapping[str, str]) -> None:
        """`identity` holds all that the findings depend on, under names that a user would know it by."""
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if (folder / _MANIFEST).exists():
                self._insist_on(identity)
            elif any(path.suffix != _UNFINISHED for path in folder.iterdir()):
                raise UserError(f"--resume {folder} holds other files; name a new or empty folder")
            else:
                self._write(folder / _MANIFEST, json.dumps(identity, indent=1))
        except OSError as error:
            raise UserError(
                f"--resume {folder}: {error.strerror}; name a folder that can be written"
            ) from None

    def _insist_on(self, identity: Mapping[str, str]) -> None:
        try:
            stored = dict(json.loads((self._folder / _MANIFEST).read_bytes()))
        except (ValueError, TypeError):
            raise UserError(f"{self._folder / _MANIFEST} is damaged; give --resume a new folder") from None
        if changed := [name for name, value in identity.items() if stored.get(name) != value]:
            raise UserError(
                f"--resume {self._folder} holds a run that differs in: {', '.join(changed)}. "
                "Repeat that run's command, or name a new folder"
            )

    def load(self, piece: Piece) -> Findings | None:
        """None if the piece has still to be scanned, which is also the cure for a damaged file."""
        try:
            findings = Findings.model_validate_json(self._path(piece).read_bytes())
        except (OSError, ValidationError):
            return None
        return findings if findings.piece == piece else None

    def save(self, findings: Findings) -> None:
        try:
            self._write(self._path(findings.piece), findings.model_dump_json())
        except OSError as error:
            raise UserError(f"cannot write to {self._folder}: {error.strerror}") from None

    def _path(self, piece: Piece) -> Path:
        return self._folder / f"{piece.detector}-{piece.number:06}.json"

    @staticmethod
    def _write(path: Path, text: str) -> None:
        unfinished = path.with_suffix(f".{os.getpid()}{_UNFINISHED}")
        unfinished.write_text(text, encoding="utf-8")
        unfinished.replace(path)
