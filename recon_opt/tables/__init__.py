"""Files and data frames in and out: the only place that parses. The command is built on these names."""

from .calendar_sums import job_on_calendar
from .inputs import Inputs, read_inputs
from .job import Job
from .options import ReadOptions
from .outputs import result_table
from .reconciling import reconcile_table
from .writing import check_output, printed, write_table

__all__ = [
    "Inputs",
    "Job",
    "ReadOptions",
    "check_output",
    "job_on_calendar",
    "printed",
    "read_inputs",
    "reconcile_table",
    "result_table",
    "write_table",
]
