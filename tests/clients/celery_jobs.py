"""A Celery application. Run as a program, it sends tasks to a worker and prints the results."""
import json
import os

from celery import Celery, chord

URL = os.environ["REDIS_URL"]
PATIENCE = 60  # seconds; includes the worker's start

app = Celery("clients.celery_jobs", broker=URL, backend=URL)


@app.task
def square(number):
    return number * number


@app.task
def total(numbers):
    return sum(numbers)


@app.task(bind=True)
def succeed_at_third_try(task):
    if task.request.retries < 2:
        raise task.retry(countdown=0)
    return task.request.retries


@app.task
def fail():
    raise ValueError("this task always fails")


def main():
    sent = {"single": square.delay(7),
            "chain": (square.s(3) | square.s()).delay(),
            "chord": chord(square.s(number) for number in range(10))(total.s()),
            "retries": succeed_at_third_try.delay(),
            "failure": fail.delay()}
    results = {name: result.get(PATIENCE, propagate=False) for name, result in sent.items()}
    # Remote control goes out by pub/sub and comes back through a list.
    results["ping"] = [reply for answer in app.control.ping(timeout=PATIENCE, limit=1)
                       for reply in answer.values()]
    print(json.dumps(results, default=repr))


if __name__ == "__main__":
    main()
