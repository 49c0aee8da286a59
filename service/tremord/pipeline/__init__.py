"""One detector, from packets to alarm messages, with no I/O and no clock."""

from tremord.pipeline.pipeline import Pipeline

__all__ = ["Pipeline"]
