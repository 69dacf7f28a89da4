"""As much of W&B's server as its client needs, on the loopback interface. It can refuse, hang or drop."""

import gzip
import json
import re
import sys
import threading
from collections import defaultdict
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Run:
    history: list = field(default_factory=list)
    summary: dict = field(default_factory=dict)
    exit_code: int | None = None


class StandIn(ThreadingHTTPServer):
    """`faults` maps a pattern of request names to `hang`, `drop` or an HTTP status."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.faults = {}
        self.runs = defaultdict(Run)
        self.artifacts = []
        self.views = []
        self.closed = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def close(self):
        self.closed.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):  # as when the client has given up
            super().handle_error(request, client_address)

    def stream(self, run_id, body):
        run = self.runs[run_id]
        files = body.get("files", {})
        run.history += map(json.loads, files.get("wandb-history.jsonl", {}).get("content", []))
        for line in files.get("wandb-summary.json", {}).get("content", []):
            run.summary = json.loads(line)
        if body.get("complete"):
            run.exit_code = body["exitcode"]
        return {}

    def answer(self, name, given):
        match name:
            case "Viewer" | "GetViewer":
                return {"viewer": {"id": "1", "entity": "lab", "username": "ann", "teams": {"edges": []}}}
            case "UpsertBucket":
                project = {"id": "1", "name": given.get("project"), "entity": {"id": "1", "name": "lab"}}
                bucket = {
                    "id": given.get("name") or given["id"],
                    "name": given.get("name"),
                    "project": project,
                }
                return {"upsertBucket": {"bucket": bucket}}
            case "RunResumeStatus":
                return {"model": {"id": "1", "bucket": self._resumed(given["name"])}}
            case "CreateRunFiles":
                files = [{"name": own, "uploadUrl": f"{self.url}/upload"} for own in given["files"]]
                return {"createRunFiles": {"runID": "1", "uploadHeaders": [], "files": files}}
            case "ArtifactType":
                return {"project": None}
            case "CreateArtifact":
                name = given["input"]["artifactCollectionName"]
                return {
                    "createArtifact": {"artifact": {"id": name, "state": "PENDING", "artifactSequence": {}}}
                }
            case "CreateArtifactManifest":
                file = {"id": "1", "uploadUrl": f"{self.url}/upload", "uploadHeaders": []}
                return {"createArtifactManifest": {"artifactManifest": {"id": "1", "file": file}}}
            case "CreateArtifactFiles":
                file = {"uploadUrl": f"{self.url}/upload", "uploadHeaders": [], "artifact": {"id": "1"}}
                edges = [{"node": file} for _ in given["input"]["artifactFiles"]]
                return {"createArtifactFiles": {"files": {"edges": edges}}}
            case "CommitArtifact":
                if not given["artifactID"].startswith("run-"):  # a table's own
                    self.artifacts.append(given["artifactID"])
                return {"commitArtifact": {"artifact": {"id": "1"}}}
            case "UpsertView2":
                self.views.append(given)
                return {"upsertView": {"view": {"id": "1", "name": given["name"]}}}
        return {}

    def _resumed(self, run_id):
        if (run := self.runs.get(run_id)) is None:
            return None
        return {
            "id": run_id,
            "name": run_id,
            "summaryMetrics": json.dumps(run.summary),
            "historyLineCount": len(run.history),
            "historyTail": json.dumps([json.dumps(row) for row in run.history[-1:]]),
            "eventsLineCount": 0,
            "eventsTail": "[]",
            "logLineCount": 0,
            "config": "{}",
            "wandbConfig": '{"t": 1}',
        }


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        *_, run_id, name = self.path.split("/")
        if name == "graphql":
            request = json.loads(body)
            name = re.search(r"(?:query|mutation) (\w+)", request["query"])[1]
        if self._meets_fault(name):
            return
        if name == "file_stream":
            self._reply(200, self.server.stream(run_id, json.loads(body)))
        elif self.path == "/graphql":
            self._reply(200, {"data": self.server.answer(name, request.get("variables"))})
        else:
            self._reply(200, {})

    do_PUT = do_POST

    def _meets_fault(self, name):
        faults = [fault for pattern, fault in self.server.faults.items() if re.fullmatch(pattern, name)]
        match faults:
            case ["hang"]:
                self.server.closed.wait()
            case [int(status)]:
                self._reply(status, {"errors": [{"message": "permission denied"}]})
        return bool(faults)

    def _reply(self, status, content):
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass
