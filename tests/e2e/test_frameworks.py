"""Job frameworks, unmodified and with default options, run their jobs on a whole database, in
both modes."""
import json
import sys

import pytest
import redis
import rq
import rq.command

import clients
from clients import rq_jobs
from clients.staging import lasting_stages, staged_front, staged_servers  # noqa: F401
from support.move_rig import LONG
from support.waiting import wait_for

SLOW_KINDS = ["proxied", *["native"] * LONG]


@pytest.fixture(params=["proxied", "native"])
def kind(request):
    return request.param


@pytest.fixture
def url(shards):
    return f"redis://127.0.0.1:{shards.port}/1"


@pytest.fixture
def start_worker(processes, url):
    def start(*arguments):
        return processes.start(arguments, env=clients.environment(url), cwd=processes.directory)
    return start


def assert_all_data_is_at_home(shards, servers):
    holders = {(server.port, database) for server in servers
               for database in server.client.info("keyspace")}
    assert holders == {(servers[shards.group_of("1")].port, "db1")}


def assert_stops_cleanly(worker, *complaints):
    """A worker hides a failed command or a lost connection by trying again, but logs it."""
    assert worker.stop() == 0, worker.log()
    assert not [word for word in complaints if word in worker.log()], worker.log()


def test_rq_runs_jobs(url, start_worker, shards, servers):
    worker = start_worker(sys.executable, "-m", "rq.cli", "worker", "--url", url, "high", "low")
    with redis.Redis.from_url(url) as client:
        high, low = rq.Queue("high", connection=client), rq.Queue("low", connection=client)
        wait_for(lambda: client.info("clients")["blocked_clients"], "the worker to wait", 60)
        squares = [(high, low)[number % 2].enqueue(rq_jobs.square, number) for number in range(6)]
        failure = high.enqueue(rq_jobs.fail, retry=rq.Retry(max=1))
        total = low.enqueue(rq_jobs.sum_dependencies, depends_on=squares)
        wait_for(lambda: total.is_finished and failure.is_failed, "the jobs", 60)
        assert [job.return_value() for job in [*squares, total]] == [0, 1, 4, 9, 16, 25, 55]
        assert high.failed_job_registry.get_job_ids() == [failure.id]
        assert "this job always fails" in failure.latest_result().exc_string

        [record] = rq.Worker.all(connection=client)
        # This goes by pub/sub.
        rq.command.send_shutdown_command(client, record.name)
        wait_for(lambda: not worker.running(), "the worker to obey")
        assert rq.Worker.count(connection=client) == 0
    assert_stops_cleanly(worker, "redis.exceptions", "Could not connect")
    assert_all_data_is_at_home(shards, servers)


@pytest.mark.parametrize("kind", SLOW_KINDS)
def test_celery_runs_tasks_and_keeps_their_results(url, start_worker, shards, servers):
    worker = start_worker(sys.executable, "-m", "celery", "--app", "clients.celery_jobs", "worker")
    output = clients.run(url, sys.executable, "-m", "clients.celery_jobs").stdout
    assert json.loads(output) == {
        "single": 49, "chain": 81, "chord": 285, "retries": 2,
        "failure": "ValueError('this task always fails')", "ping": [{"ok": "pong"}]}
    assert_stops_cleanly(worker, "redis.exceptions", "Connection to", "Cannot connect")
    assert_all_data_is_at_home(shards, servers)


@pytest.mark.parametrize("kind", SLOW_KINDS)
def test_sidekiq_runs_jobs(url, start_worker, shards, servers):
    jobs = clients.FOLDER / "sidekiq_jobs.rb"
    worker = start_worker("sidekiq", "--require", jobs, "--queue", "urgent", "--queue", "default")
    assert json.loads(clients.run(url, "ruby", jobs).stdout) == {
        "squares": [number * number for number in range(20)], "left": 0,
        "queues": [["urgent", "default"]]}
    assert_stops_cleanly(worker, "Redis::", "ERROR", "evict")
    with redis.Redis.from_url(url) as client:
        assert client.mget("stat:processed", "stat:failed") == [b"22", b"1"]
    assert_all_data_is_at_home(shards, servers)


def test_bullmq_runs_jobs(url, shards, servers):
    assert clients.run_node(url, "use_bullmq.js") == 3
    assert_all_data_is_at_home(shards, servers)
