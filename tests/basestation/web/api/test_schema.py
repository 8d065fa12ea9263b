"""schemathesis sends valid and invalid requests to every operation in the OpenAPI document."""

import subprocess
import sys

import pytest

from basestation.web.access.accounts import Identity

pytestmark = pytest.mark.slow

CHECKS = "not_a_server_error,status_code_conformance,response_schema_conformance,content_type_conformance"


def test_no_request_causes_a_server_error(base, dashboard, admin, tmp_path, monkeypatch):
    admin.post("/exports", json={"from_ms": base.start_ms, "to_ms": base.start_ms + 500})
    # It would find a real token in the list of tokens, and delete it.
    monkeypatch.setattr(dashboard.accounts, "by_token", lambda _: Identity("fuzzer", "admin", "token"))
    command = [
        *(sys.executable, "-m", "schemathesis.cli", "run", f"{dashboard.url}api/v1/openapi.json"),
        *("--header", "Authorization: Bearer any", "--checks", CHECKS),
        *("--exclude-operation-id", "stream"),  # it never ends
        *("--seed", "1", "--max-examples", "25", "--phases", "examples,coverage,fuzzing", "--no-color"),
    ]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    print(result.stdout)
    assert result.returncode == 0, result.stderr
