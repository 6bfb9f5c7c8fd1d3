"""Optimisers for ris_cf_env, and the tools that compare against them and record them."""

from .benchmark.comparison import compare
from .benchmark.marks import load_marks
from .benchmark.report import Report
from .benchmark.suite import bench
from .benchmark.tasks import CORE_TASKS, TASKS
from .benchmark.verification import verify_report
from .datasets.minari_export import export_minari
from .datasets.reader import Dataset, load_dataset
from .datasets.verification import verify_dataset
from .datasets.writer import make_dataset
from .leaderboard.board import Leaderboard
from .optimisers.options import AOOptions
from .optimisers.references import Reference, reference
from .optimisers.solution import Solution
from .optimisers.solving import solve, solve_many
from .study.sweeping import sweep
from .study.sweeps import Sweep

__all__ = [
    "CORE_TASKS",
    "TASKS",
    "AOOptions",
    "Dataset",
    "Leaderboard",
    "Reference",
    "Report",
    "Solution",
    "Sweep",
    "bench",
    "compare",
    "export_minari",
    "load_dataset",
    "load_marks",
    "make_dataset",
    "reference",
    "solve",
    "solve_many",
    "sweep",
    "verify_dataset",
    "verify_report",
]
