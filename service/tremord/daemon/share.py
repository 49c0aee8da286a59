"""Which of a config's detectors one of several daemons runs."""

import re
from dataclasses import dataclass

from tremord.config.models import Config, DetectorConfig
from tremord.core.errors import UserError


@dataclass(frozen=True, slots=True)
class Share:
    number: int = 1
    total: int = 1

    @classmethod
    def parse(cls, text: str) -> "Share":
        """K/N with K from 1, or POD-ORDINAL/N with a StatefulSet's ordinal from 0."""
        match = re.fullmatch(r"([A-Za-z][^/]*-)?([0-9]{1,6})/([0-9]{1,6})", text.strip())
        share = cls(int(match[2]) + bool(match[1]), int(match[3])) if match else None
        if share is None or not 1 <= share.number <= share.total:
            raise UserError(
                f"--share {text}: write K/N with K from 1 to N, such as 2/3, "
                "or a StatefulSet's pod name, from tremord-0/3 to tremord-2/3"
            )
        return share

    def detectors(self, config: Config) -> tuple[DetectorConfig, ...]:
        """Dealt in turn, so that shares are even and a detector added at the end moves no other."""
        if self.number > len(config.detector):
            raise UserError(
                f"share {self.number}/{self.total} would be empty, as the config has "
                f"{len(config.detector)} detector(s); use at most that many shares"
            )
        return config.detector[self.number - 1 :: self.total]

    def instance(self, name: str) -> str:
        return name if self.total == 1 else f"{name}-share{self.number}"
