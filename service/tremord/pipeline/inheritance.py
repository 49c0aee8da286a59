"""The families that a pipeline does not learn itself: those of a checkpoint, and those of a file."""

import logging

from tremord.alarms.message import Alarm
from tremord.config.models import DetectorConfig
from tremord.core.errors import UserError
from tremord.core.limits import MAX_FAMILIES, MAX_RATE_HZ
from tremord.core.state import State, UnfitStateError
from tremord.core.streams import Selection
from tremord.detection.families.library import Library, Sampling
from tremord.detection.plan import default_band_hz, make_plan
from tremord.store.families import SavedFamilies, read_families

_log = logging.getLogger("tremord")
_RATE_OVER_BAND = 2.5
"""A channel's rate, over the top of the default band where that rate has lowered it."""


def load_taught(config: DetectorConfig) -> SavedFamilies | None:
    """From the file that `families` names. Raises UserError for all that can be told without data."""
    path = config.families
    if path is None or isinstance(path, bool):
        return None
    try:
        by_detector = read_families(path)
    except UserError as error:
        raise UserError(f"detector {config.name}: families: {error}") from None
    # A replay without a config chooses the name itself, so the only library serves whatever its name.
    taught = next(iter(by_detector.values())) if len(by_detector) == 1 else by_detector.get(config.name)
    if taught is None:
        raise _unfit(config, f"it holds those of {', '.join(by_detector)}, and none under this name")
    selection = Selection.of(config)
    streams = {stream for family in taught.library.families for stream in family.template.streams}
    if streams and not any(stream in selection for stream in streams):
        raise _unfit(config, f"its channels, such as {min(streams)}, are not among this detector's streams")
    high_hz = taught.library.sampling.band_hz[1]
    band_hz = config.band_hz or default_band_hz(config.preset, _RATE_OVER_BAND * high_hz)
    plan = make_plan(config.model_copy(update={"band_hz": band_hz}), {"...": MAX_RATE_HZ})
    check_fit(config, taught, Sampling.of(plan))
    return taught


def check_fit(config: DetectorConfig, taught: SavedFamilies, sampling: Sampling) -> None:
    if taught.library.sampling != sampling:
        learned = _described(taught.library.sampling)
        raise _unfit(config, f"it was learned with {learned}, and this detector has {_described(sampling)}")


def _described(sampling: Sampling) -> str:
    low_hz, high_hz = sampling.band_hz
    step_s = sampling.step * sampling.period_ns / 1e9
    window_s = sampling.window_steps * step_s
    return f"band_hz = [{low_hz:g}, {high_hz:g}], step_s = {step_s:g}, window_s = {window_s:g}"


def _unfit(config: DetectorConfig, cause: str) -> UserError:
    return UserError(
        f"detector {config.name}: families: {config.families} does not fit: {cause}; "
        "save it again with this detector, or remove the key"
    )


class Inheritance:
    """Fills a new engine's library, and remembers the library of the latest checkpoint."""

    def __init__(
        self, config: DetectorConfig, taught: SavedFamilies | None, *, must_fit: bool = True
    ) -> None:
        """Without `must_fit`, a file that does not suit the data's rates is only logged."""
        self.taught = taught
        self._config = config
        self._must_fit = must_fit
        self._kept: State | None = None
        self._added_digest: str | None = None
        """Of the file whose families `_kept` has had. Adding them again would bring back dropped ones."""
        self._filled_digest: str | None = None
        """The same, for the library that was last filled."""

    @property
    def references(self) -> tuple[Alarm, ...]:
        """Those of the file."""
        return self.taught.references if self.taught else ()

    def keep(self, snapshot: State) -> None:
        """From a pipeline's snapshot, however unfit the rest of that is."""
        self._kept = snapshot.get("families")
        self._added_digest = snapshot.get("families_file")

    def renounce(self) -> None:
        """The next library begins empty."""
        if self._kept or self.taught:
            _log.warning("%s: dropping its families, in case they are why it fails", self._config.name)
        self.keep({})
        self.taught = None

    def snapshot(self, library: Library | None) -> State:
        """While there is no `library`, as with `families = false`, what was kept is handed on unused."""
        if library:
            self.keep({"families": library.snapshot(), "families_file": self._filled_digest})
        return {"families": self._kept, "families_file": self._added_digest} if self._kept else {}

    def fill(self, library: Library | None) -> None:
        if library is None:
            return
        if self._kept:
            try:
                library.take(Library.restored(self._kept))
            except UnfitStateError as error:
                _log.warning("%s: dropping its families: %s", self._config.name, error)
                self.keep({})
        self._filled_digest = self._added_digest
        if self.taught and self.taught.digest != self._added_digest:
            try:
                check_fit(self._config, self.taught, library.sampling)
            except UserError as error:
                if self._must_fit:
                    raise
                _log.error("%s. Going on without it", error)
            else:
                self._add_taught(self.taught, library)

    def _add_taught(self, taught: SavedFamilies, library: Library) -> None:
        known = {family.id for family in library.families}
        # A copy, as the library changes its families.
        new = [each for each in Library.restored(taught.library.snapshot()).families if each.id not in known]
        room = MAX_FAMILIES - len(known)
        if len(new) > room:
            _log.warning(
                "%s: has room for only %d of the %d new families in %s; taking the largest",
                self._config.name,
                room,
                len(new),
                self._config.families,
            )
            new = sorted(new, key=lambda family: -family.members)[:room]
        for family in new:
            library.add(family)
        self._filled_digest = taught.digest
