"""Reads a configuration file."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from tremord.config.models import Config
from tremord.errors import UserError


def load_config(path: Path) -> Config:
    try:
        return Config.model_validate(tomllib.loads(path.read_text()))
    except (OSError, tomllib.TOMLDecodeError, ValidationError) as error:
        raise UserError(f"{path}: {error}") from None
