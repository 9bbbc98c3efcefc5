"""What every kind of model shares: it is an immutable value, rebuilt from its constructor's arguments."""

from collections.abc import Callable, Hashable
from typing import Any, NoReturn, Self

import numpy as np

from pyfluid._errors import ModelError, suggestion


def _key(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, (value + 0.0).tobytes()
    key: Hashable = tuple(map(_key, value)) if isinstance(value, tuple) else value
    return key


def _rebuild(cls: type["Value"], kind: str, arguments: dict[str, Any]) -> "Value":
    return cls._constructor(kind)(**arguments)


class Value:
    _kind: str
    _arguments: dict[str, Any]

    @classmethod
    def _constructor(cls, kind: str) -> Callable[..., Self]:
        constructor: Callable[..., Self] = getattr(cls, kind, cls)
        return constructor

    def _built_as(self, kind: str, /, **arguments: Any) -> Self:
        self.__dict__.update(_kind=kind, _arguments=arguments)
        return self

    def replace(self, **changes: Any) -> Self:
        """A copy with some of its constructor's arguments changed."""
        return self._changed(self._kind, self._arguments, changes)

    def _changed(self, kind: str, arguments: dict[str, Any], changes: dict[str, Any]) -> Self:
        for name in changes.keys() - arguments.keys():
            raise ModelError(f"this model has no {name!r} to replace: {suggestion(name, self._arguments)}")
        return self._constructor(kind)(**arguments | changes)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable: use replace({name}=...)")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable")

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._kind, self._arguments)

    def _identity(self) -> Hashable:
        return self._kind, _key(tuple(self._arguments.values()))

    def __eq__(self, other: object) -> bool:
        return self._identity() == other._identity() if isinstance(other, Value) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._identity())
