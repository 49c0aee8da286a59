"""Reads a configuration file. Errors never quote a line or a value, since it may be a password."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import SecretStr, ValidationError

from tremord.config.explaining import KNOWN_KEYS, explain
from tremord.config.models import Config, MqttConfig
from tremord.config.notify import NotifyConfig
from tremord.config.section import Section
from tremord.config.text import decode, read_bytes
from tremord.core.errors import UserError

_MAX_CONFIG_BYTES = 4 << 20
_MAX_SECRET_BYTES = 1 << 20
_KEY = re.compile(r"\s*([A-Za-z_]+)\s*=")
# A pattern in the line that TOML refused, and what to do about it. The first that matches is given.
_SYNTAX_ADVICE = (
    (r"^[^#]*[“”„‘’]", "replace the curly quotes with straight ones"),
    (r"^[^#\"']*[\u00a0\u200b\ufeff]", "it holds an invisible character; type the line again"),
    (r"=\s*\"[^\"]*\\", "put text that has backslashes in 'single quotes'"),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o|[Oo]n|[Oo]ff)\s*(#|$)", "write true or false, in lower case"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write a decimal point, as in 0.4, or a list, as in [5, 20]"),
    (r"[=\[,]\s*-?\.\d", "put a digit before the decimal point, as in 0.4"),
    (r"^\s*(;|//)", "start a comment with #"),
    (r"^\s*\[", "write a section as [mqtt] or [[detector]], on a line of its own"),
    (r"^\s*\w+\s*:", "write key = value, with = instead of a colon"),
    (r"", 'write key = value, with text in "quotes", numbers without units, and lists in [brackets]'),
)


def load_config(path: Path) -> Config:
    """With every path in it made absolute."""
    table = _parse(path, decode(read_bytes(path, _MAX_CONFIG_BYTES)))
    try:
        table = _tidied(table)
        for section in ("seedlink", "detector", "notify"):
            if isinstance(table.get(section), dict):
                table[section] = [table[section]]
        config = Config.model_validate(table)
    except ValidationError as error:
        raise UserError("\n".join(f"{path}: {line}" for line in explain(error).split("\n"))) from None
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    folder = path.absolute().parent
    mqtt = config.mqtt and config.mqtt.model_copy(update=_absolute_paths(config.mqtt, folder))
    notify = tuple(each.model_copy(update=_absolute_paths(each, folder)) for each in config.notify)
    detector = tuple(each.model_copy(update=_absolute_paths(each, folder)) for each in config.detector)
    sections = {"mqtt": mqtt, "notify": notify, "detector": detector}
    return config.model_copy(update={**_absolute_paths(config, folder), **sections})


def mqtt_password(mqtt: MqttConfig) -> str | None:
    """From whichever of password, password_env and password_file is set."""
    return _secret("mqtt.", "password", mqtt.password, mqtt.password_env, mqtt.password_file)


def notify_url(notify: NotifyConfig) -> str:
    """From whichever of url, url_env and url_file is set."""
    return (
        _secret(f"notify {notify.name}: ", "url", notify.url, notify.url_env, notify.url_file) or ""
    ).strip()


def _secret(
    section: str, key: str, given: SecretStr | None, variable: str | None, path: Path | None
) -> str | None:
    # The variable and the file go unnamed: a common slip is to put the secret itself in those keys.
    if variable is not None:
        if secret := os.environ.get(variable):
            return secret
        raise UserError(f"{section}{key}_env: the environment variable it names is unset or empty; export it")
    if path is not None:
        try:
            secret = decode(read_bytes(path, _MAX_SECRET_BYTES)).strip("\n")
        except UserError:
            raise UserError(
                f"{section}{key}_file: the file it names cannot be read; check its permissions and its path, "
                "which starts from the config's folder"
            ) from None
        if not secret or "\n" in secret or "\ufffd" in secret:
            raise UserError(f"{section}{key}_file: the file must hold the {key} alone, on one line of UTF-8")
        return secret
    return given.get_secret_value() if given else None


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path}: {_syntax_mistake(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise UserError(f"{path}: is not a TOML configuration; is it the right file?") from None


def _syntax_mistake(text: str, complaint: str) -> str:
    lines = text.rstrip("\n").split("\n")
    position = re.search(r"\(at line (\d+), column \d+\)$", complaint)
    number = min(int(position[1]), len(lines)) if position else len(lines)
    line = lines[number - 1]
    key = _KEY.match(line)
    # A stray line could be a pasted password that happens to hold "=", so only known keys are named.
    where = f"line {number}" + (f" ({key[1]})" if key and key[1].lower() in KNOWN_KEYS else "")
    if complaint.startswith(("Cannot", "Duplicate")):
        return f"{where}: this key or section is given twice; remove one, or write [[detector]] for several"
    if complaint.startswith("Unclosed array"):
        return f"{where}: a list here or just above lacks a comma or its closing ]"
    advice = next(advice for pattern, advice in _SYNTAX_ADVICE if re.search(pattern, line))
    return f"{where}: not valid TOML; {advice}"


def _tidied(value: Any, key: str = "") -> Any:
    """With keys in lower case, except those that are station codes."""
    if isinstance(value, str) and "\ufffd" in value:
        raise UserError(f"{key}: has characters that are not UTF-8; save the file as UTF-8")
    if isinstance(value, list):
        return [_tidied(item, key) for item in value]
    if not isinstance(value, dict) or key == "known_delays_s":
        return value
    tidy: dict[str, Any] = {}
    for written, item in value.items():
        name = written.lower()
        if name in tidy:
            raise UserError(f"{name[:60]!r} is given twice, in different letter case; spell it one way")
        tidy[name] = _tidied(item, name)
    return tidy


def _absolute_paths(section: Section, folder: Path) -> dict[str, Path]:
    return {key: folder / os.path.expanduser(value) for key, value in section if isinstance(value, Path)}
