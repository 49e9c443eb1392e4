"""How long a plan will take, and how many workers fit in memory."""

from mdmsim.link.assembly import block_bytes, costs
from mdmsim.store.account import Account
from mdmsim.sweep.machine import usable_bytes, usable_cores
from mdmsim.sweep.plan import Plan
from mdmsim.sweep.sharing import family_of
from mdmsim.sweep.survey import LOOK_AHEAD

_PROCESS_BYTES = 300 * 2**20  # Python, the libraries and the compiled kernels


def worker_bytes(plan: Plan) -> int:
    return _PROCESS_BYTES + max(block_bytes(point) for point in plan.points.values())


def default_workers(plan: Plan) -> int:
    """All usable cores, or as many as the memory of the machine or its container holds."""
    return max(1, min(usable_cores(), usable_bytes() // worker_bytes(plan)))


def core_seconds(plan: Plan, accounts: dict[str, Account], at_most: bool) -> float:
    """For the missing trials; if they stop by precision, for the fewest or (`at_most`) the most of them."""
    seconds = 0.0
    for keys in plan.batches.values():
        shared, solves = 0.0, dict[object, float]()
        for key in keys:
            point, account = plan.points[key], accounts[key]
            if not account.open:
                continue
            wanted = account.rule.max if at_most else max(account.expected, account.count(0))
            trials = wanted - account.total.trials
            surveyed = 0 if account.blocks else (LOOK_AHEAD - 1) * account.count(0)
            family, (solve, rest) = family_of(point), costs(point)
            shared = max(shared, trials * (solve + rest).shared_seconds)
            solves[family] = max(solves.get(family, 0.0), (trials + surveyed) * solve.seconds)
            seconds += trials * rest.seconds
        seconds += shared + sum(solves.values())
    return seconds
