"""Rebuilds a program with forms in place of some of its nodes."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node, current
from monoopt.formula.loading import kernel


def new_node(kind: Any, *arguments: Any) -> Node:
    """A node that is shared with no other."""
    return current().add(object(), kind, *arguments)


def coordinate(form: LinearForm, lower: float, upper: float) -> kernel.Coordinate:
    """A column that stands for a form of the traced program's nodes."""
    node = new_node(kernel.Coordinate, kernel.Linear(form.constant, form.weights), lower, upper)
    assert isinstance(node, kernel.Coordinate)
    return node


def substitute(
    program: kernel.Program,
    replacements: Mapping[Node, LinearForm],
    without: Collection[kernel.NodeLimits] = (),
    besides: Iterable[Node] = (),
    further: Iterable[kernel.NodeLimits] = (),
) -> kernel.Program:
    """The program with all that depends on the replaced nodes made anew.

    Args:
        program: It stays as it is.
        replacements: A form's summands that come earlier in the program are replaced too.
        without: Constraints to leave out.
        besides: Nodes to hold even if nothing depends on them.
        further: Constraints to add, on nodes that are new.
    """
    images: dict[Node, LinearForm] = {}
    for node in program.nodes:
        if node in replacements:
            images[node] = _image(replacements[node], images)
        elif images.keys().isdisjoint(node.arguments()):
            continue
        elif isinstance(node, kernel.Linear):
            images[node] = _image(LinearForm.of(node), images)
        else:
            kind, arguments = current().recipes[node]
            images[node] = LinearForm.of(new_node(kind, *_replaced(arguments, images)))
    limits = [
        limit.on(_replaced(limit.node, images))
        for limit in program.constraints
        if limit not in without
    ]
    limits += further
    form = images.get(program.objective) or LinearForm.of(program.objective)
    objective = kernel.Linear(form.constant, form.weights)
    nodes = current().below([*form.weights, *(limit.node for limit in limits), *besides])
    return kernel.Program([*nodes, objective], objective, limits)


def _image(form: LinearForm, images: dict[Node, LinearForm]) -> LinearForm:
    if images.keys().isdisjoint(form.weights):
        return form
    parts = (images.get(node) or LinearForm.of(node) for node in form.weights)
    return LinearForm.sum(form.weights.values(), parts) + LinearForm(form.constant)


def _replaced(argument: Any, images: dict[Node, LinearForm]) -> Any:
    """An argument of a node's constructor, with the new nodes in it."""
    if isinstance(argument, list | tuple):
        return type(argument)(_replaced(part, images) for part in argument)
    is_replaced = isinstance(argument, kernel.Node) and argument in images
    return images[argument].node() if is_replaced else argument
