"""The server answers as /openapi.json says, for requests that schemathesis makes from it."""

from urllib.parse import quote

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from schemathesis import checks

from tests.http.serving import served
from tests.worker.rig import feed

CHECKS = [
    checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with served(tmp_path_factory.mktemp("state"), stories=True, story_window="1m") as client:
        client.submit(feed(300))
        yield client


@pytest.fixture(scope="module")
def description(client):
    description = schemathesis.openapi.from_url(f"http://{client.address}/openapi.json")
    description.validate()
    return description


@pytest.mark.slow
@pytest.mark.parametrize("mode", list(schemathesis.GenerationMode), ids=lambda mode: mode.value)
def test_valid_and_invalid_requests_get_the_described_answers(description, mode):
    operations = [result.ok() for result in description.get_all_operations()]
    assert {"POST /v1/documents", "GET /v1/stories", "GET /healthz"} <= {each.label for each in operations}
    for operation in operations:
        if mode.is_positive or operation.path.startswith("/v1/"):

            @given(case=operation.as_strategy(generation_mode=mode))
            @settings(max_examples=20, suppress_health_check=list(HealthCheck))
            def check(case):
                case.call_and_validate(checks=CHECKS)

            check()


@pytest.mark.parametrize("path", ["/v1/documents/{id}", "/v1/stories/{id}"])
def test_what_is_found_is_as_described_too(client, description, path):
    for story in client.get("/v1/stories?from=2023-01-01&limit=10")["stories"]:
        id = story["story"] if "stories" in path else story["match"]["id"]
        escaped = {"id": quote(id, safe="")}  # a case that is made by hand is sent as it is
        case = description[path]["GET"].Case(path_parameters=escaped, query={"scope": story.get("scope", "")})
        assert case.call_and_validate(checks=CHECKS).status_code == 200
