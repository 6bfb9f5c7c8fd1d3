from .methods import solve, solve_many
