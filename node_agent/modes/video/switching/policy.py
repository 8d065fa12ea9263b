"""Which codec a camera should use now, and when to measure that again."""

from collections.abc import Sequence

from node_agent.modes.interface import CoderContext
from node_agent.modes.video.av1.coder import can_steer
from node_agent.modes.video.av1.denoise import is_still
from node_agent.modes.video.av1.effort import Av1Effort
from node_agent.modes.video.av1.structure import Structure, structure_within
from node_agent.modes.video.batcher import Grid, TimedPicture
from node_agent.modes.video.gear import LIVE_MS, hold_ms
from shared_proto.modes.video.codec import Codec
from shared_proto.settings.coding import LIVE_HOLD_S, PRESETS
from shared_proto.wire.messages import Message, Sample
from shared_proto.wire.record import Record

_MIN_KEY_INTERVAL_S = 10  # below it, AV1's groups are mostly cut short
_TRIAL_RESTS_MS = (30_000, 960_000)  # it doubles while the verdict stands
_NEW_REFERENCE_MS = 5000  # lets its anchor arrive first
_TRIAL_GROUPS = 3  # the first has the anchor, and does not count
_LIVE_TRIAL_S = 3
_MARGIN = 1.05  # a change costs an anchor
_LIVE_OPENING_MARGIN = 1.4  # one batch says little about those to come
_OVER_SHARE_MS = 120_000
_SAMPLE_MS = 5000
_LIVE_STILL_SHARE = 0.08


class CodecPolicy:
    def __init__(self, context: CoderContext, effort: Av1Effort, *, h264_only: bool) -> None:
        self._context, self._effort, self._h264_only = context, effort, h264_only
        self._verdicts: dict[bool, Codec] = {}  # by whether the camera is live
        self._recent: list[TimedPicture] = []
        self._references: tuple[int, ...] | None = None
        self._judged: tuple[int, ...] = ()  # the references of the last verdict
        self._trial_ms, self._rest_ms = 0, _TRIAL_RESTS_MS[0]
        self._trying: object = None
        self._over_share_ms = self._sample_ms = 0

    def choose_by_ms(self, captures: Sequence[TimedPicture]) -> int:
        """A live camera's first choice needs two frames, unless the second is slow to come."""
        if len(captures) > 1 or not self._is_live() or self._fixed():
            return self._context.now_ms
        return captures[0].time_ms + LIVE_MS

    def see(self, captures: Sequence[TimedPicture]) -> None:
        self._recent = [*self._recent, *captures][-2:]
        now_ms, references = self._context.now_ms, self._context.orders.references
        if self._references is None:
            self._trial_ms = now_ms + self._rest_ms
        elif references != self._references and references != self._judged:
            self._trial_ms, self._rest_ms = now_ms + _NEW_REFERENCE_MS, _TRIAL_RESTS_MS[0]
        self._references = references

    def codec(self) -> Codec:
        if fixed := self._fixed():
            return fixed
        live = self._is_live()
        if live not in self._verdicts:
            # Until a trial says more: with no delay to spend, AV1 wins only where little moves.
            self._verdicts[live] = "h264" if live and not self._is_still() else "av1"
        return self._verdicts[live]

    def opening_length(self) -> int:
        """Frames for both codecs to code as AV1 starts, if a neighbour may give H.264 the lead; else 0."""
        context = self._context
        if self._fixed() or self.codec() != "av1" or context.references in ((), self._judged):
            return 0
        self._trying = self._basis()
        return Grid(context).length  # one batch of H.264's: a second would have its own wait

    def trial_length(self, codec: Codec) -> int:
        """Frames for the other codec to code in the background now; mostly 0."""
        context = self._context
        if context.now_ms < self._trial_ms or self._fixed() or not context.live or not context.effort:
            return 0
        if codec == "av1" and not self._is_live() and not context.references:
            return 0  # alone and with time to spend, H.264 does not win
        self._trying, self._trial_ms = self._basis(), context.now_ms + self._rest_ms
        if self._is_live():
            return round(_LIVE_TRIAL_S * context.shape.rate) + 2
        return _TRIAL_GROUPS * self._structure().length + 1

    def may_go_on(self) -> bool:
        """Whether the trial in hand still asks the right question."""
        return not self._fixed() and self._trying == self._basis()

    def follows_suit(self, opening: Record) -> bool:
        """Whether this H.264 opening uses a camera that has itself found H.264 with a neighbour better.

        AV1 is then not tried until later, which spares most cameras of a close rig a second encoder.
        """
        used = (self._context.listener.find(reference) for reference in opening.references)
        return any(record and record.references for record in used)

    @property
    def horizon(self) -> float:
        """The frames that an anchor serves, at least."""
        return float(_MIN_KEY_INTERVAL_S * self._context.shape.rate)

    def judge(self, ratio: float | None, codec: Codec, *, opening: bool) -> Codec:
        """`ratio` is the air of H.264 over that of AV1."""
        winner = codec
        margin = _LIVE_OPENING_MARGIN if opening and self._is_live() else _MARGIN
        if ratio is not None and (ratio * margin < 1 or ratio > margin):
            winner = "h264" if ratio < 1 else "av1"
        stands = winner == codec and not opening
        self._rest_ms = min(2 * self._rest_ms, _TRIAL_RESTS_MS[1]) if stands else _TRIAL_RESTS_MS[0]
        self._verdicts[self._is_live()], self._judged = winner, self._context.references
        self._trial_ms = self._context.now_ms + self._rest_ms
        return winner

    def note_over_share(self) -> None:
        """H.264 can go lower in quality."""
        self._over_share_ms = self._context.now_ms + _OVER_SHARE_MS

    def reports(self, codec: Codec, *, is_trying: bool) -> list[Message]:
        """AV1 saves nothing by its reference, and the planner should know once that is settled."""
        context = self._context
        is_settled = self._fixed() == "av1" or (not is_trying and context.references == self._judged)
        if codec != "av1" or not context.references or not is_settled or context.now_ms < self._sample_ms:
            return []
        self._sample_ms = context.now_ms + _SAMPLE_MS
        return [Sample(reference, 1, 1) for reference in context.references]

    @property
    def obstacle(self) -> str:
        """Why AV1 is not used, where the settings would have it."""
        return self._effort.obstacle if self._wanted() != "h264" else ""

    def _fixed(self) -> Codec | None:
        """None leaves it to measurement."""
        return "h264" if self._effort.obstacle else self._wanted()

    def _wanted(self) -> Codec | None:
        context, settings = self._context, self._context.orders.settings
        if settings.codec != "auto":
            return "av1" if settings.codec == "av1" else "h264"
        orders = context.orders
        reasons_for_h264 = (
            self._h264_only or settings.preset in PRESETS or settings.batch or settings.low_power,
            0 < settings.key_interval < _MIN_KEY_INTERVAL_S * context.shape.rate,
            # It starts at once, in the hardware where there is one, and leaves the cores free.
            orders.watched and settings.hold > LIVE_HOLD_S,
            # It can code a batch again, and so keeps to a budget over any few seconds.
            orders.share and not orders.share_is_cap,
            orders.share and (not can_steer() or context.now_ms < self._over_share_ms),
        )
        return "h264" if any(reasons_for_h264) else None

    def _is_still(self) -> bool:
        return is_still(self._recent[0].picture, self._recent[-1].picture, _LIVE_STILL_SHARE)

    def _is_live(self) -> bool:
        return not self._structure().levels

    def _structure(self) -> Structure:
        hold = hold_ms(self._context)
        return structure_within(hold * float(self._context.shape.rate) / 1000 + 0.01 if hold > LIVE_MS else 0)

    def _basis(self) -> object:
        return self._context.orders.settings, self._context.references, hold_ms(self._context)
