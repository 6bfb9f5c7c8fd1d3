"""C6 by the S-procedure, which makes it exact where Lemma 1 gives a bound."""

from typing import Any

import cvxpy as cp
import numpy as np


def _real_form(real: Any, imag: Any) -> Any:
    return cp.bmat([[real, -imag], [imag, real]])


def interference_lmi(heard_real: Any, heard_imag: Any, leak_real: Any, leak_imag: Any, limit: Any) -> Any:
    """|heard + e leak^T|^2 <= limit for every row e of norm at most 1, as an LMI of order 1 + J + D.

    `heard` is (J,) and `leak` (J, D): the J other streams at this user, and their precoders times the error radius.
    """
    streams, width = leak_real.shape
    multiplier = cp.Variable(nonneg=True)
    heard = _real_form(heard_real[None], heard_imag[None])
    leak = _real_form(leak_real.T, leak_imag.T)
    return (
        cp.bmat(
            [
                [(limit - multiplier) * np.eye(2), heard, np.zeros((2, 2 * width))],
                [heard.T, np.eye(2 * streams), leak.T],
                [np.zeros((2 * width, 2)), leak, multiplier * np.eye(2 * width)],
            ]
        )
        >> 0
    )


def c6_lmis(heard_real: Any, heard_imag: Any, leaks: list[Any], limits: Any) -> list[Any]:
    """One LMI of order N*Nt + K per user. `leaks[k]` (K, 2D) is the whole precoder times user k's radius."""
    users = leaks[0].shape[0]
    width = leaks[0].shape[1] // 2
    if users == 1:
        return [limits >= 0]
    lmis = []
    for k, leak in enumerate(leaks):
        rest = [j for j in range(users) if j != k]
        lmis.append(
            interference_lmi(
                heard_real[k, rest], heard_imag[k, rest], leak[rest, :width], leak[rest, width:], limits[k]
            )
        )
    return lmis
