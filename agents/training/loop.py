"""The training loop: learn for a stage, validate, log, checkpoint."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch.utils.tensorboard import SummaryWriter

from oracle.benchmark.intervals import mean_of
from oracle.running.episodes import library_versions
from oracle.running.executors import progress_bar

from ..networks.policy import POLICY_FILE, UNTRAINED_FILE, Policy, load_policy
from .learner import Learner, RunSpec
from .records import COSTS, CURVE, save_checkpoint, save_curve
from .schedule import TrainingStage
from .validation import ORACLE, Validation


class TrainingLoop:
    """Takes a run from the last point of its record's curve to the end of its schedule."""

    def __init__(self, run: RunSpec, learner: Learner, folder: Path, record: dict[str, Any]) -> None:
        self._run = run
        self._learner = learner
        self._folder = folder
        self._record = record
        self._curve = record["curve"]
        began_in_format_1 = bool(self._curve) and record["oracle"] is None
        self._validation = Validation(
            run.recipe, run.seed, record["held_out"], run.schedule.totals[0], heeds_size=not began_in_format_1
        )

    def finish(self, verbose: bool) -> None:
        if not self._curve:
            self._begin()
        lines = self._record["lines"]
        algorithm = self._run.algorithm
        with SummaryWriter(str(self._folder / "tensorboard")) as board, progress_bar(verbose) as bar:
            row = bar.add_task(algorithm, total=self._run.schedule.totals[-1], completed=self._curve[-1]["steps"])
            for stage in self._run.schedule.stages[len(self._curve) - 1 :]:
                logged = self._learn(stage)
                reward = self._curve[-1]["reward"]
                logged |= {f"validation/{label}": value for label, value in (lines | {"policy": reward}).items()}
                for label, value in logged.items():
                    board.add_scalar(label, value, stage.done)
                description = f"validation reward {reward:.2f} ({ORACLE} {lines[ORACLE]:.2f})"
                bar.update(row, completed=stage.done, description=description)
        self._label_policy()
        save_curve(self._folder, self._record)

    def _policy(self) -> Policy:
        return replace(self._learner.policy(), training=self._record["settings"])

    def _validated(self) -> dict[str, Any]:
        rewards = self._validation.score(self._policy())
        oracle = self._record["oracle"]
        margin = None if oracle is None else mean_of(rewards - oracle).margin
        return {"reward": float(rewards.mean()), "margin": margin}

    def _begin(self) -> None:
        yardsticks = self._validation.yardsticks()
        self._record["lines"] = {name: float(rewards.mean()) for name, rewards in yardsticks.items()}
        self._record["oracle"] = yardsticks[ORACLE].tolist()
        self._curve.append({"steps": 0, "seconds": 0.0, **dict.fromkeys(COSTS, 0), **self._validated()})
        self._policy().save(self._folder / UNTRAINED_FILE)
        save_checkpoint(self._folder, self._record, self._learner)

    def _learn(self, stage: TrainingStage) -> dict[str, float]:
        """Add the stage to the curve and the checkpoint. Returns numbers to log."""
        (self._folder / CURVE).unlink(missing_ok=True)  # only a finished run has one
        last = self._curve[-1]
        began = time.perf_counter()
        cpu_began = time.process_time()
        logged = self._learner.learn(stage)
        costs = {"env_steps": int(logged.pop("steps", stage.steps)), "cpu_seconds": time.process_time() - cpu_began}
        point = {name: last[name] + cost for name, cost in costs.items() if name in last} | self._validated()
        seconds = last["seconds"] + time.perf_counter() - began
        self._curve.append({"steps": stage.done, "seconds": seconds, **point})
        if point["reward"] >= max(trained["reward"] for trained in self._curve[1:]):
            self._policy().save(self._folder / POLICY_FILE)
        save_checkpoint(self._folder, self._record, self._learner)
        return logged

    def _label_policy(self) -> None:
        """The best weights may be an early stage's, but their file describes the whole run."""
        last = self._curve[-1]
        made = self._record["settings"] | {name: last.get(name) for name in ("seconds", *COSTS)}
        made["threads"] = self._run.threads.algebra
        if self._run.dataset is not None:
            made["samples"] = len(self._run.dataset)
        made["versions"] = library_versions() | {"torch": torch.__version__}
        replace(load_policy(self._folder, self._run.spec.module), training=made).save(self._folder / POLICY_FILE)
