"""What a newer OpenAPI document breaks for programs written against an older one."""

_LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def default_of(schema):
    """In a list, which is empty if there is none. Since 0.1.0 it has moved to `x-default`, for generated clients."""
    return [schema[key] for key in ("default", "x-default") if key in schema]


def breaking_changes(old, new):
    def branches(schema, spec):
        if "$ref" in schema:
            return branches(spec["components"]["schemas"][schema["$ref"].rsplit("/", 1)[1]], spec)
        if len(schema.get("allOf", ())) == 1:
            return branches(schema["allOf"][0], spec)
        if options := schema.get("anyOf") or schema.get("oneOf"):
            return [branch for option in options for branch in branches(option, spec)]
        return [schema]

    def compare(before, after, where, sent):
        """What was `sent` must still be accepted, and what was received must still come, with the same types."""
        if sent and (default := default_of(before)) and default != default_of(after) and not where.endswith(".version"):
            yield f"{where}: its default changed"
        for branch in branches(before, old):
            options = branches(after, new)
            alike = [option for option in options if option.get("type") == branch.get("type")]
            attempts = [list(compare_branch(branch, option, where, sent)) for option in alike or options]
            if sent or branch.get("type") != "null":
                yield from min(attempts, key=len)
        kinds = [
            {branch.get("type") for branch in branches(schema, spec)} for schema, spec in ((before, old), (after, new))
        ]
        if not sent and None not in kinds[0] and kinds[1] - kinds[0]:
            yield f"{where}: it may now be {kinds[1] - kinds[0]}"

    def compare_branch(before, after, where, sent):
        def values(schema):
            return set(schema.get("enum") or ([schema["const"]] if "const" in schema else []))

        if after.get("type") not in (before.get("type"), None):
            yield f"{where}: its type changed"
            return
        if sent:
            narrower = bool(values(after)) and not values(after) >= (values(before) or {...})
            narrower |= any(after.get(key, -1e308) > before.get(key, -1e308) for key in _LOWER)
            narrower |= any(after.get(key, 1e308) < before.get(key, 1e308) for key in _UPPER)
            if narrower:
                yield f"{where}: it accepts less"
        more, fewer = (after, before) if sent else (before, after)
        for name in set(more.get("required", ())) - set(fewer.get("required", ())):
            yield f"{where}.{name}: it is {'now required' if sent else 'no longer always there'}"
        for name, field in before.get("properties", {}).items():
            if name in after.get("properties", {}):
                yield from compare(field, after["properties"][name], f"{where}.{name}", sent)
            else:
                yield f"{where}.{name}: it is gone"
        for key in ("items", "additionalProperties"):
            if isinstance(before.get(key), dict) and isinstance(after.get(key), dict):
                yield from compare(before[key], after[key], f"{where}[]", sent)

    def schemas(operation):
        """(place, whether it is sent) -> schema. The parameters are taken as the fields of one object."""
        parameters = {f"{p['in']}:{p['name']}": p for p in operation.get("parameters", [])}
        fields = {name: parameter["schema"] for name, parameter in parameters.items()}
        found = {
            ("parameters", True): {
                "properties": fields,
                "required": [n for n, p in parameters.items() if p["required"]],
            }
        }
        for status, part in {"body": operation.get("requestBody", {}), **operation["responses"]}.items():
            found |= {
                (f"{status} {media}", status == "body"): c.get("schema", {})
                for media, c in part.get("content", {}).items()
            }
        return found

    for path, item in old["paths"].items():
        for method, operation in item.items():
            if method not in new["paths"].get(path, {}):
                yield f"{method} {path}: it is gone"
                continue
            now = schemas(new["paths"][path][method])
            for (place, sent), schema in schemas(operation).items():
                where = f"{method} {path} {place}"
                yield from (
                    compare(schema, now[place, sent], where, sent) if (place, sent) in now else [f"{where}: it is gone"]
                )
