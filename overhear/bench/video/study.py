"""The parts of the video benchmark, each as the rows of a table."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import combinations, islice, permutations

from basestation.control.planner.model import GainModel, eta, eta_max
from basestation.control.planner.planner import PLANNERS, Planner
from overhear.bench.tables import Row
from overhear.bench.video import budget, delay, orders
from overhear.bench.video.footage import Footage
from overhear.bench.video.points import Point, overhear_point, plain_frames, plain_point, saving_percent
from overhear.simulation.site import Scenario
from shared_proto.media import features
from shared_proto.settings import Settings
from shared_proto.settings.coding import LIVE_HOLD_S

QPS = (24, 30, 36)
PAPER_GOP = 8
LINK_RATE = 6_000_000  # the slowest OFDM rate
_MIDDLE_QP = QPS[1]
_FINALISTS = 3

ON, OFF = "Overhear", "Overhear, inter-view off"
ON_8, OFF_8 = "Overhear, key every 8", "Overhear, key every 8, inter-view off"
X264_8, X264_2S, X264_ONE = "x264, key every 8", "x264, key every 2 s", "x264, one key frame"

# Each saving: its name, the baseline and the candidate. The first three lead, step by step, to the fourth.
_SAVINGS = (
    ("fewer key frames", X264_2S, X264_ONE),
    ("coding tools and packing", X264_ONE, OFF),
    ("overhearing", OFF, ON),
    ("all three", X264_2S, ON),
    ("all but key frames", X264_ONE, ON),
    ("overhearing, key every 8", OFF_8, ON_8),
    ("all, key every 8", X264_8, ON_8),
)


class Study:
    def __init__(self, footage: Footage, preset: str, progress: Callable[[str], object]) -> None:
        self._footage, self._progress = footage, progress
        # Live, like the x264 streams and the papers' models that these parts compare with.
        self._usual = Settings(qp=_MIDDLE_QP, preset=preset, hold=LIVE_HOLD_S)
        self._paper = replace(self._usual, key_interval=PAPER_GOP, batch=PAPER_GOP)
        self._few = dict(islice(footage.items(), orders.MAX_CAMERAS))
        self._names = dict(enumerate(self._few, 1))
        self._points: dict[str, Point] = {}

    def rate_distortion(self) -> list[Row]:
        seconds = max(clip.seconds for clip in self._footage.values())
        return [
            {"coder": name, "qp": qp, "kbit_s": point.air_bytes / 125 / seconds, **point._asdict()}
            for name, curve in self._curves.items()
            for qp, point in zip(QPS, curve, strict=True)
        ]

    def savings(self) -> list[Row]:
        curves = self._curves
        return [
            {"saving": name, "percent": saving_percent(curves[before], curves[after]), "against": before}
            for name, before, after in _SAVINGS
        ]

    def planners(self) -> list[Row]:
        """Every forest is ranked by what its pairs save when run alone, and the first few are then run."""
        gains = {}
        for pair in permutations(self._names, 2):
            self._progress(f"{self._names[pair[0]]} against {self._names[pair[1]]}")
            before, after = self._pair(pair, self._usual)
            gains[pair] = before - after
        alone = self._curve("Alone", self._few, Scenario(replace(self._usual, inter_view=False)))
        finalists = [
            (forest, self._curve("A finalist", self._few, Scenario(self._usual, references=forest)))
            for forest in orders.ranked(list(self._names), gains)[:_FINALISTS]
        ]
        forest, best = max(finalists, key=lambda finalist: saving_percent(alone, finalist[1]) or 0)
        edges = " ".join(f"{self._names[c]}←{self._names[r]}" for c, r in forest.items())
        curves = {name: self._curve(name, self._few, Scenario(self._usual, name)) for name in PLANNERS}
        return [
            {
                "planner": name,
                "saving_percent": saving_percent(alone, curve),
                "above_best_percent": None if (over := saving_percent(best, curve)) is None else 0.0 - over,
            }
            for name, curve in {**curves, f"best: {edges or 'all alone'}": best}.items()
        ]

    def gain_model(self) -> list[Row]:
        """Under the paper's conditions: a pair of cameras, with a key frame every 8."""
        planner, fitted, found = Planner(), GainModel(), []
        for camera, clip in enumerate(self._few.values(), 1):
            planner.see(camera, features.thumbnail(clip.captures[0].picture))
        activities = {camera: self._activity(name) for camera, name in self._names.items()}
        for reference, camera in combinations(self._names, 2):
            self._progress(f"η of {self._names[camera]} and {self._names[reference]}")
            before, after = self._pair((camera, reference), self._paper)
            alpha, mu, measured = planner.alpha(camera, reference), activities[camera], 1 - after / before
            found.append((f"{self._names[camera]}←{self._names[reference]}", alpha, mu, measured))
            if alpha:
                fitted.learn(alpha, eta_max(mu), measured)
        return [
            {
                "pair": pair,
                "alpha": alpha,
                "mu": mu,
                "measured_eta": measured,
                "model_eta": eta(alpha, eta_max(mu)),
                "refitted_eta": fitted.predict(alpha, eta_max(mu)),
            }
            for pair, alpha, mu, measured in found
        ]

    def budgets(self) -> list[Row]:
        """Half and twice the air that the footage takes without one."""
        self._progress("Budgets")
        seconds = max(clip.seconds for clip in self._footage.values())
        free = 8 * self._point(self._footage, Scenario(self._usual)).air_bytes / seconds
        return [budget.keeping(self._footage, self._usual, round(free * scale)) for scale in (0.5, 2)]

    def delay(self) -> list[Row]:
        self._progress("Delay")
        return [dict(row) for row in delay.compare(self._few, self._paper, LINK_RATE)]

    @cached_property
    def _curves(self) -> dict[str, list[Point]]:
        footage, curves = self._footage, {}
        ours = {ON: self._usual, ON_8: self._paper}
        ours |= {OFF: replace(self._usual, inter_view=False), OFF_8: replace(self._paper, inter_view=False)}
        for name, settings in ours.items():
            curves[name] = self._curve(name, footage, Scenario(settings))
        intervals: Mapping[str, Iterable[int | None]] = {
            X264_8: [PAPER_GOP] * len(footage),
            X264_2S: [max(1, round(2 * clip.rate)) for clip in footage.values()],
            X264_ONE: [None] * len(footage),
        }
        for name, each in intervals.items():
            self._progress(name)
            curves[name] = [plain_point(footage, qp, self._usual.plain_preset, list(each)) for qp in QPS]
        return curves

    def _curve(self, name: str, footage: Footage, scenario: Scenario) -> list[Point]:
        self._progress(name)
        return [
            self._point(footage, replace(scenario, settings=replace(scenario.settings, qp=qp))) for qp in QPS
        ]

    def _pair(self, pair: tuple[int, ...], settings: Settings) -> tuple[float, float]:
        """The air of a camera and its reference: each alone, and with prediction at the same quality."""
        footage = {self._names[camera]: self._few[self._names[camera]] for camera in pair}
        plain = Scenario(replace(settings, inter_view=False))
        alone = [self._point({name: clip}, plain) for name, clip in footage.items()]
        before = sum(point.air_bytes for point in alone)
        after = overhear_point(footage, Scenario(settings, references={1: 2}))
        gained_db = after.psnr_db - sum(point.psnr_db for point in alone) / 2
        return before, after.air_bytes * math.exp(-gained_db * self._log_bytes_per_db)

    def _point(self, footage: Footage, scenario: Scenario) -> Point:
        """The parts share many runs."""
        if (key := repr((list(footage), scenario))) not in self._points:
            self._points[key] = overhear_point(footage, scenario)
        return self._points[key]

    @cached_property
    def _log_bytes_per_db(self) -> float:
        fine, *_, coarse = self._curves[OFF]
        return math.log(fine.air_bytes / coarse.air_bytes) / max(fine.psnr_db - coarse.psnr_db, 1)

    def _activity(self, name: str) -> float:
        sizes = [
            size for size, _ in plain_frames(self._few[name], _MIDDLE_QP, self._usual.plain_preset, PAPER_GOP)
        ]
        return sum(sizes) / sum(sizes[::PAPER_GOP]) - 1
