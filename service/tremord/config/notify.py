"""The models of `[[notify]]`. Their descriptions are the config reference."""

from pathlib import Path
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from tremord.config.section import Name, Positive, Section
from tremord.core.kinds import Kind


class SwarmConfig(Section):
    """Tell of swarms instead of single alarms."""

    count: int = Field(ge=2, le=1000, description="So many alarms that pass the filters make a swarm.")
    within_s: float = Field(gt=0, le=30 * 86400, description="If their onsets lie within this time.")


class NotifyConfig(Section):
    """Someone to tell, by mail, chat, SMS or a webhook. See [notices](notices.md)."""

    name: Name = Field(description="Appears in the log and metrics, and names its queue.")
    url: SecretStr | None = Field(default=None, description="Any Apprise URL.")
    url_env: str | None = Field(default=None, description="An environment variable that holds it.")
    url_file: Path | None = Field(default=None, description="A file that holds it.")
    detectors: tuple[Name, ...] | None = Field(default=None, min_length=1, description="Only of these.")
    kinds: tuple[Kind, ...] | None = Field(default=None, min_length=1, description="Only alarms of these.")
    min_magnitude: float | None = Field(default=None, description="Only alarms of at least this ML.")
    min_amplitude: Positive | None = Field(
        default=None, description="Only alarms of at least this amplitude, in their unit: m/s, Pa or counts."
    )
    mute_families: tuple[str, ...] = Field(
        default=(), description="No alarms of the families with these ids."
    )
    swarm: SwarmConfig | None = Field(default=None, description="Tell of swarms instead of single alarms.")

    @field_validator("detectors", "kinds", "mute_families", mode="before")
    @classmethod
    def _one_is_a_list(cls, names: object) -> object:
        return [names] if isinstance(names, str) else names

    @model_validator(mode="after")
    def _has_one_url(self) -> Self:
        if sum(source is not None for source in (self.url, self.url_env, self.url_file)) != 1:
            raise ValueError("give exactly one of url, url_env and url_file")
        return self
