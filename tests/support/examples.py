"""The requests that the OpenAPI document gives as examples."""


def operations(document):
    """Those that create come first, and those that delete last."""
    order = {"put": 0, "post": 1, "get": 2, "delete": 3}
    found = [(method, path, one) for path, item in document["paths"].items() for method, one in item.items()]
    return sorted(found, key=lambda entry: order[entry[0]])


def bodies(operation):
    """Each as keyword arguments for httpx."""
    if "requestBody" not in operation:
        return [{}]
    found = []
    for media_type, content in operation["requestBody"]["content"].items():
        values = [example["value"] for example in content.get("examples", {}).values()]
        for value in values + ([content["example"]] if "example" in content else []):
            found.append({"json": value} if media_type == "application/json" else {"content": value})
    return found


def address(path, operation, ids):
    """The path and query of its example. An `id` is that of the resource in `ids`, such as `backtests`."""
    parameters = operation.get("parameters", [])
    named = {p["name"]: next(iter(p["examples"].values()))["value"] for p in parameters if p.get("examples")}
    shown = [p for p in parameters if p["in"] == "query" and "examples" in p["schema"]]
    return path.format(**named, id=ids.get(resource(path))), {p["name"]: p["schema"]["examples"][0] for p in shown}


def resource(path):
    return path.split("/")[min(2, path.count("/"))]
