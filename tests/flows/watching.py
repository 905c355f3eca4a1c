"""Watching a running command from outside."""

import json
import re
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager

from tests.command import TIMEOUT_S, running, wait_until
from tests.flows.rigs import is_complete


class Watch:
    """A process, with its output lines and its log gathered as they come."""

    def __init__(self, process):
        self.process, self.lines, self.log = process, [], []
        streams = (process.stdout, self.lines, json.loads), (process.stderr, self.log, str)
        self._threads = [threading.Thread(target=self._gather, args=stream, daemon=True) for stream in streams]
        for thread in self._threads:
            thread.start()

    @staticmethod
    def _gather(stream, into, parse):
        for text in stream or ():
            into.append(parse(text))

    def next_line(self, wanted=is_complete):
        """Wait for a wanted line whose samples were all taken after now."""
        seen, now = (
            len(self.lines),
            time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(now_s := time.time())) + f".{int(now_s % 1 * 1000):03}Z",
        )
        return wait_until(
            lambda: next((line for line in self.lines[seen:] if line["time"] > now and wanted(line)), None)
        )

    def logged(self, pattern):
        """Wait for a line of the log, and return its match."""
        return wait_until(lambda: re.search(pattern, "".join(self.log)))

    def get(self, path, **headers):
        """Ask the command's web server; return the status and the text."""
        request = urllib.request.Request(self.url + path, headers=headers)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=TIMEOUT_S) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    @property
    def url(self):
        return self.logged(r"serving (http://\S+:\d+)/")[1]

    def metric(self, name, **labels):
        from prometheus_client.parser import text_string_to_metric_families

        samples = [
            sample for family in text_string_to_metric_families(self.get("/metrics")[1]) for sample in family.samples
        ]
        return next(
            (sample.value for sample in samples if sample.name == f"dealias_{name}" and sample.labels == labels), None
        )

    def stop(self):
        """End the command with SIGTERM, and return its exit status."""
        self.process.terminate()
        self.process.wait(TIMEOUT_S)
        for thread in self._threads:
            thread.join(TIMEOUT_S)
        return self.process.returncode


@contextmanager
def watching(*args, **keywords):
    with running(*args, **keywords) as process:
        watch = Watch(process)
        try:
            yield watch
        finally:
            watch.stop()
            print(*watch.log, sep="")  # pytest shows it if the test fails
