"""Calls to the API, each held against the OpenAPI description that the dashboard serves."""
import json
import re

import jsonschema
import yaml


def _as_json_schema(part):
    """Spells out OpenAPI 3.0's `nullable`, and allows an object no field that is not described."""
    if isinstance(part, list):
        return [_as_json_schema(item) for item in part]
    if not isinstance(part, dict):
        return part
    schema = {name: _as_json_schema(value) for name, value in part.items()}
    if schema.get("nullable"):
        schema["type"] = [schema["type"], "null"]
    if schema.get("type") in ("object", ["object", "null"]) and "properties" in schema:
        schema.setdefault("additionalProperties", False)
    return schema


class DescribedApi:
    def __init__(self, api):
        self.api = api
        self.document = yaml.safe_load(api.call("GET", "/openapi.yaml").body)
        self._strict = _as_json_schema(self.document)
        self._resolver = jsonschema.RefResolver.from_schema(self._strict)
        self.operations = {(method.upper(), path): operation
                           for path, item in self._strict["paths"].items()
                           for method, operation in item.items() if method != "parameters"}
        self.succeeded = set()

    def check(self, value, schema):
        jsonschema.Draft4Validator(schema, resolver=self._resolver).validate(value)

    def resolve(self, part):
        return self._resolver.resolve(part["$ref"])[1] if "$ref" in part else part

    def call(self, method, target, status=200, **fields):
        """Returns the reply's body. A request that is to succeed must be as described too."""
        path, _, query = target.partition("?")
        [name] = [(verb, template) for verb, template in self.operations if verb == method
                  and re.fullmatch(re.sub(r"{\w+}", "[^/]+", template), path)]
        operation = self.operations[name]
        if status < 300:
            self.succeeded.add(name)
            assert set(re.findall(r"(\w+)=", query)) <= {
                self.resolve(each)["name"] for each in operation.get("parameters", ())}
            if fields or operation.get("requestBody", {}).get("required"):
                body = operation["requestBody"]["content"]["application/json"]
                self.check(fields, body["schema"])

        reply = self.api.fetch(method, target, json.dumps(fields) if fields else None)
        assert reply.status == status, reply
        responses = operation["responses"]
        response = responses[str(status)] if status < 300 else responses.get(
            str(status), responses.get("default"))
        kind = reply.headers.get_content_type()
        content = self.resolve(response)["content"][kind]
        if kind == "application/json":
            self.check(reply.body, content["schema"])
        return reply.body
