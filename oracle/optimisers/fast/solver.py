"""`fast`, for any objective."""

from ris_cf_env.model.objectives import objective_function

from ..budget import Budget
from ..solution import Request, Result
from .any_objective import solve_for_function
from .driver import solve_fast


def run_fast(request: Request) -> Result:
    function = objective_function(request.objective)
    budget = Budget(request)
    if function is None:
        return solve_fast(request, budget)
    return solve_for_function(request, budget, function)
