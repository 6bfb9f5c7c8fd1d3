from .problem import Problem
from .scenario import Scenario
from .score import Evaluation, evaluate
