"""The free parameters of a model, a rule or an option, as one vector with names and bounds.

Each of those is a pytree, but a search works on a flat vector. The numbers of a pytree are the
entries of its float arrays, laid end to end in its own order. Those that are not held fixed are its
free parameters. `choices.py` decides which they are.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import KeyPath

from ..._base.types import Values
from ..._pickles import pickled_part

Tree = TypeVar("Tree")
Vector = TypeVar("Vector", Array, np.ndarray)

# A place between the bounds that is unlikely to be special. Their middle often is: alpha = 0.
GENERIC_FRACTION = 0.37
# How steeply a loss rises outside the bounds, per squared width of the bounds.
_WALL = 1e4


class Number(NamedTuple):
    """One entry of one of a pytree's float arrays."""

    place: int  # among all the numbers of the pytree
    array_name: str  # such as "fitness" or "rule.up"
    name: str  # such as "fitness[3]", or the array's name if that is a scalar
    value: float  # in the pytree that was given


@pickled_part
class Parameters(eqx.Module, Generic[Tree]):
    """Turns a pytree into the vector of its free parameters, and back.

    Attributes:
        template: The pytree that was given. It supplies the form, and the fixed values.
        low: The lower bound of each free parameter.
        high: The upper bound of each.
        names: The name of each, such as "alpha", "f.power", "rule.q" or "adoption[0][1]".
        places: The index of each among all the numbers of the pytree.
    """

    template: Tree
    low: np.ndarray
    high: np.ndarray
    names: tuple[str, ...] = eqx.field(static=True)
    places: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, template: Tree, free: Mapping[Number, tuple[float, float]]) -> "Parameters[Tree]":
        """The parameters of `template`, given its `free` numbers with the bounds of each."""
        low, high = np.array(list(free.values()), float).reshape(-1, 2).T
        names = tuple(number.name for number in free)
        return cls(template, low, high, names, tuple(number.place for number in free))

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    def vector(self, tree: Tree) -> Array:
        """The free parameters of `tree`, which must have the form of the template."""
        if jax.tree.structure(tree) != jax.tree.structure(self.template):  # type: ignore[operator]
            raise ValueError(f"The loss was built for the like of {self.template!r}, not {tree!r}.")
        if not self.size:
            return jnp.zeros(0)

        # The template says which leaves count, since `tree` may hold plain floats there.
        pairs = zip(jax.tree.leaves(tree), jax.tree.leaves(self.template))
        arrays = [leaf for leaf, original in pairs if eqx.is_inexact_array(original)]
        return _end_to_end(arrays)[np.array(self.places)]

    def given_vector(self) -> np.ndarray:
        """The free parameters of the template, brought within their bounds."""
        values = np.array([number.value for number in numbers_of(self.template)])
        return np.clip(values[list(self.places)], self.low, self.high)

    def model(self, vector: Values) -> Tree:
        """The template with `vector` as its free parameters. A NumPy vector gives NumPy leaves."""
        if not self.size:
            return self.template
        leaves, structure = jax.tree.flatten(self.template)
        arrays = [leaf for leaf in leaves if eqx.is_inexact_array(leaf)]

        numbers: Values
        if isinstance(vector, np.ndarray):
            numbers = np.concatenate([np.ravel(array) for array in arrays]).astype(float)
            numbers[list(self.places)] = vector
        else:
            numbers = _end_to_end(arrays).at[np.array(self.places)].set(vector)

        start = 0
        for i, leaf in enumerate(leaves):
            if eqx.is_inexact_array(leaf):
                leaves[i] = numbers[start : start + leaf.size].reshape(leaf.shape)
                start += leaf.size
        return jax.tree.unflatten(structure, leaves)

    def to_unit_cube(self, vector: Vector) -> Vector:
        """`vector` on a scale on which each parameter's bounds are 0 and 1."""
        return (vector - self.low) / self.width

    def from_unit_cube(self, point: np.ndarray | float) -> np.ndarray:
        return self.low + point * self.width

    def generic_vector(self) -> np.ndarray:
        """Values within the bounds at which the model should have no special property."""
        return self.from_unit_cube(GENERIC_FRACTION)

    def clipped(self, vector: Array) -> Array:
        """The nearest vector within the bounds."""
        # jnp.clip would halve the gradient exactly on a bound, where searches often stand.
        capped = jnp.where(vector > self.high, self.high, vector)
        return jnp.where(vector < self.low, self.low, capped)

    def wall(self, vector: Array, clipped: Array) -> Array:
        """What a loss adds outside the bounds, so that its gradient leads back inside."""
        return _WALL * jnp.sum(((vector - clipped) / self.width) ** 2)


def numbers_of(tree: object, prefix: str = "") -> list[Number]:
    """All the numbers of `tree`, under names that begin with `prefix` if there is one."""
    numbers: list[Number] = []
    for path, array in jax.tree.leaves_with_path(eqx.filter(tree, eqx.is_inexact_array)):
        array_name = ".".join(filter(None, [prefix, *_path_names(tree, path)]))
        for index, value in np.ndenumerate(np.asarray(array)):
            name = array_name + "".join(f"[{i}]" for i in index)
            numbers.append(Number(len(numbers), array_name, name, float(value)))
    return numbers


def _path_names(tree: object, path: KeyPath) -> list[str]:
    """Such as alpha; f, power for a module or a Partial's keyword; or f, 0 for its argument."""
    keys = [_key_name(key) for key in path]
    if keys and isinstance(getattr(tree, keys[0]), jax.tree_util.Partial):
        del keys[1]  # it only tells the Partial's arguments from its keywords
    return keys


def _key_name(key: object) -> str:
    """One step of a pytree's path: an attribute's name, a dictionary's key or an index."""
    for attribute in ("name", "key", "idx"):
        if hasattr(key, attribute):
            return str(getattr(key, attribute))
    return str(key)


def with_floats_as_arrays(module: Tree) -> Tree:
    """A field of a model or a rule that holds a plain float is a parameter too."""
    fields = dataclasses.fields(module)  # type: ignore[arg-type]
    names = [field.name for field in fields if not field.metadata.get("static")]
    plain = [name for name in names if isinstance(getattr(module, name), float)]
    return eqx.tree_at(
        lambda tree: [getattr(tree, name) for name in plain], module, replace_fn=np.asarray
    )


def integers_among_floats(module: eqx.Module) -> list[str]:
    """The fields of a model or a rule that hold an integer, but are not declared to."""
    return [
        field.name
        for field in dataclasses.fields(module)
        if type(getattr(module, field.name)) is int
        and not field.metadata.get("static")
        and "int" not in str(field.type)
    ]


def _end_to_end(arrays: Iterable[Values]) -> Array:
    return jnp.concatenate([jnp.ravel(jnp.asarray(array, float)) for array in arrays])
