"""Kubernetes manifests against their schemas: the core ones, and those that the Dask operator ships."""

from importlib.metadata import PackageNotFoundError, distribution

import pytest

jsonschema = pytest.importorskip("jsonschema")
yaml = pytest.importorskip("yaml")
kubernetes_validate = pytest.importorskip("kubernetes_validate")

_CRDS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"


def documents(path):
    return list(yaml.safe_load_all(path.read_text()))


def validate(document):
    """Raises on unknown keys too."""
    if not document["apiVersion"].startswith("kubernetes.dask.org/"):
        kubernetes_validate.validate(document, kubernetes_validate.latest_version(), strict=True)
        return
    try:
        path = distribution("dask-kubernetes").locate_file(f"{_CRDS}/{document['kind'].lower()}.yaml")
    except PackageNotFoundError:
        pytest.skip("dask-kubernetes, which has the operator's schemas, is not installed")
    definition = yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    (version,) = (each for each in definition["spec"]["versions"] if document["apiVersion"].endswith(each["name"]))
    schema = _closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    jsonschema.Draft7Validator(schema).validate(document["spec"])


def _closed(schema):
    if "properties" in schema:
        properties = {key: _closed(each) for key, each in schema["properties"].items()}
        return {"additionalProperties": False, **schema, "properties": properties}
    return schema | {"items": _closed(schema["items"])} if "items" in schema else schema
