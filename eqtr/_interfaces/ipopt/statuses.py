"""What Ipopt calls the end of a solve."""

from typing import NamedTuple

from eqtr._result import Status


class ReturnStatus(NamedTuple):
    """A member of Ipopt's `ApplicationReturnStatus`."""

    name: str
    code: int


# Never Feasible_Point_Found: some of Ipopt's callers count that as success.
RETURN_STATUSES = {
    Status.OPTIMAL: ReturnStatus("Solve_Succeeded", 0),
    Status.ACCEPTABLE: ReturnStatus("Solved_To_Acceptable_Level", 1),
    Status.INFEASIBLE: ReturnStatus("Infeasible_Problem_Detected", 2),
    Status.STALLED: ReturnStatus("Search_Direction_Becomes_Too_Small", 3),
    Status.UNBOUNDED: ReturnStatus("Diverging_Iterates", 4),
    Status.STOPPED: ReturnStatus("User_Requested_Stop", 5),
    Status.ITERATION_LIMIT: ReturnStatus("Maximum_Iterations_Exceeded", -1),
    Status.DEGENERATE: ReturnStatus("Error_In_Step_Computation", -3),
    Status.TIME_LIMIT: ReturnStatus("Maximum_WallTime_Exceeded", -5),
    Status.EVALUATION_ERROR: ReturnStatus("Invalid_Number_Detected", -13),
}
