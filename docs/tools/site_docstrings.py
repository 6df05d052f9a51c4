"""A griffe extension that shows parameters as the docstrings and the signatures give them.

griffe's NumPy parser takes the first of `{"a", "b"}` for the default, and gives every name in `n_jobs, progress` the
first one's type and default. Here the list has each line as written, and the signature above it has the defaults.
"""

import re
from importlib import import_module
from typing import Any

import griffe

_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)(?=^\w+\n-+$|\Z)", re.MULTILINE | re.DOTALL)
_HEADING = re.compile(r"^(\S.*?)(?: : (.*))?$", re.MULTILINE)


class AsWritten(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if any("composite" in str(decorator.value) for decorator in func.decorators):
            del func.parameters["draw"]  # Hypothesis supplies it
        for parameter in func.parameters:
            parameter.default = _spelled_out(parameter.default, func)

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        if attr.parent and attr.parent.is_class:  # a dataclass's field
            attr.value = _spelled_out(attr.value, attr)

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None or not (written := _PARAMETERS.search(obj.docstring.value)):
            return
        sections = obj.docstring.parse("numpy", warnings=False)
        for section in sections:
            if isinstance(section, griffe.DocstringSectionParameters):
                descriptions = {parameter.name: parameter.description for parameter in section.value}
                section.value = [
                    griffe.DocstringParameter(
                        names, annotation=kind or None, description=descriptions[names.split(",")[0]]
                    )
                    for names, kind in _HEADING.findall(written[1])
                ]
        obj.docstring.parsed = sections


def _spelled_out(default: Any, owner: griffe.Object) -> Any:
    """A named constant, such as the tolerance, as its value."""
    if not isinstance(default, griffe.ExprName):
        return default
    value = getattr(import_module(owner.module.path), default.name, None)
    return repr(value) if isinstance(value, int | float | str) else default
