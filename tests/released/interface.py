"""The names and signatures that programs rely on.

``python -m tests.released.interface FILE`` stores them. Each ``interface-VERSION.json`` was stored by that
release, and is never written again.
"""

import importlib
import inspect
import json
import sys
from pathlib import Path

EXPORTING = ["q2_robregcc", "q2_robregcc.estimators", "q2_robregcc.plots"]
WHOLLY_PUBLIC = ["q2_robregcc.model", "q2_robregcc.screening", "q2_robregcc.simulate"]


def signature(function):
    """Name, kind and default of each parameter."""
    return [
        [name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def is_ours(value):
    return getattr(value, "__module__", "").startswith("q2_robregcc")


def python_names():
    """Every public function, class, method and property, with its signature if it has one."""
    found = {}
    for path in EXPORTING + WHOLLY_PUBLIC:
        module = importlib.import_module(path)
        defined = [name for name, value in vars(module).items() if is_ours(value) and name[0] != "_"]
        for name in module.__all__ if path in EXPORTING else defined:
            value = getattr(module, name)
            is_class = inspect.isclass(value)
            found[f"{path}.{name}"] = [] if is_class and issubclass(value, Warning) else signature(value)
            for member, attribute in inspect.getmembers(value) if is_class else ():
                function = getattr(attribute, "fget", None) or getattr(attribute, "func", attribute)
                if member[0] != "_" and inspect.isfunction(function) and is_ours(function):
                    found[f"{path}.{name}.{member}"] = signature(function)
    return found


def actions():
    from qiime2.sdk import PluginManager

    def describe(specs):
        return [
            [name, str(spec.qiime_type), repr(spec.default) if spec.has_default() else None]
            for name, spec in specs.items()
        ]

    return {
        name: {
            "kind": action.type,
            "arguments": describe(action.signature.signature_order),
            "outputs": describe(action.signature.outputs),
        }
        for name, action in PluginManager().plugins["robregcc"].actions.items()
    }


if __name__ == "__main__":
    lines = {"python": python_names(), "actions": actions()}
    sections = [
        f' "{title}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in section.items()) + "\n }"
        for title, section in lines.items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
