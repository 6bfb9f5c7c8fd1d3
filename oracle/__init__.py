from .methods import solve, solve_many
from .comparison import compare
from .references import reference
from .datasets.writer import make_dataset
from .datasets.reader import load_dataset
