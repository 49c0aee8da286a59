"""What all sections of the configuration share."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
Positive = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    @field_validator("*", mode="before")
    @classmethod
    def _is_not_misread(cls, value: object, info: ValidationInfo) -> object:
        """Refuses what pydantic would quietly turn into something else."""
        annotation = cls.model_fields[info.field_name or ""].annotation
        kinds = (annotation, *get_args(annotation))
        if isinstance(value, bool) and bool not in kinds:
            raise ValueError("this is not a switch; give it a value instead of true or false")
        if datetime in kinds and str(value).replace(".", "").lstrip("+-").isdigit():
            raise ValueError("write a date and time, such as 2019-10-22T06:00:00Z")
        if Path in kinds and isinstance(value, str) and (not value or min(value) < " "):
            raise ValueError("this is not a path; if it has backslashes, put it in 'single quotes'")
        return value
