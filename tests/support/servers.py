"""Plain redis-servers for a test."""
import redis


class RedisServer:
    """A redis-server that keeps nothing on disk unless `options` say so."""

    def __init__(self, processes, port, *options, host="127.0.0.1"):
        self.host, self.port = host, port
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self.client = redis.Redis(host, port, socket_timeout=60)
        self._processes = processes
        directory = processes.directory / f"redis-{host}-{port}"
        directory.mkdir(exist_ok=True)
        self._arguments = ["redis-server", "--bind", host, "--port", port, "--dir", directory,
                           "--save", "", "--enable-debug-command", "local", *options]
        self.start()

    def start(self):
        self.process = self._processes.start(self._arguments)
        self.process.wait_for_port(self.port, self.host)
        self.client.connection_pool.disconnect()
