"""Jobs for an RQ worker."""
from rq import get_current_job


def square(number):
    return number * number


def sum_dependencies():
    return sum(job.return_value() for job in get_current_job().fetch_dependencies())


def fail():
    raise ValueError("this job always fails")
