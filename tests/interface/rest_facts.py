"""The facts of the REST API, from its OpenAPI schema, and the names of its metrics."""

import json
import re

from hydrovault.api import files, levels, pages, pictures, probes, streams
from hydrovault.api.problems import Problem
from tests.interface.facts import section


def routes(api):
    schema = api.json("/openapi.json")
    for path, methods in schema["paths"].items():
        for method, route in methods.items():
            yield from _route(f"{method.upper()} {path}", route)
    bodies = schema["components"]["schemas"] | {"Problem": Problem.model_json_schema()}
    for name, body in sorted(bodies.items()):
        if "enum" in body:
            yield from section(f"body {name}", map(json.dumps, body["enum"]))
        elif "properties" in body:
            # A new field of an answer is harmless. One that a request must hold is not.
            is_request = body.get("additionalProperties") is False and "required" in body
            needs = f" (needs {', '.join(body['required'])})" if is_request else ""
            yield from section(f"body {_plain(name)}{needs}", _fields(body))


def routes_outside_the_schema():
    routes = (
        route
        for part in (streams, pictures, levels, files, probes, pages)
        for route in part.router.routes
    )
    hidden = (route for route in routes if not route.include_in_schema)
    lines = (f"{method} {route.path}" for route in hidden for method in sorted(route.methods))
    return section("other routes", [line for line in lines if "/console/" not in line])


def metrics(api):
    found = re.findall(r"^# TYPE (hydrovault_\w+) (\w+)", api.get("/metrics").text, re.MULTILINE)
    lines = (f"{name} {kind}" for name, kind in found if not name.endswith("_created"))
    return section("metrics", sorted(lines))


def _route(heading, route):
    parameters = [each for each in route.get("parameters", ()) if each["in"] != "path"]
    if required := [f"{each['name']}=" for each in parameters if each.get("required")]:
        heading += "?" + "&".join(required)
    lines = [f"operation {route['operationId']}"]
    for parameter in parameters:
        lines += _value(f"{parameter['in']} {parameter['name']}", parameter["schema"])
    for content in route.get("requestBody", {}).get("content", {}).values():
        lines.append(f"takes {_type(content['schema'])}")
    for status, answer in route["responses"].items():
        if status in ("206", "4XX", "5XX"):  # Part of the 200, and the Problem of every route.
            continue
        for media_type, content in answer.get("content", {"nothing": None}).items():
            is_json = media_type == "application/json"
            lines.append(f"{status} gives {_type(content['schema']) if is_json else media_type}")
        lines += [f"{status} has header {name}" for name in answer.get("headers", ())]
    return section(heading, lines)


def _fields(body):
    for name, field in body["properties"].items():
        yield from _value(name, field)


def _value(name, schema):
    default = f" = {json.dumps(schema['default'])}" if _has_plain_default(schema) else ""
    choices = [f"{name} takes {json.dumps(choice)}" for choice in schema.get("enum", ())]
    return [f"{name}: {_type(schema)}{default}", *choices]


def _has_plain_default(schema):
    return isinstance(schema.get("default"), str | int | float)


def _type(schema):
    if "$ref" in schema:
        return _plain(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return " | ".join(map(_type, schema["anyOf"]))
    if schema.get("type") == "array":
        return f"[{_type(schema['items'])}]"
    return schema.get("type", "any")


def _plain(name):
    return re.sub(r"Listing_(\w+)_", r"Listing[\1]", name)
