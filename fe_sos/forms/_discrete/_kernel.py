"""Firedrake's kernel for one integral, run so that each entity's local tensor is kept apart.

Nothing is summed into a global tensor, so the arguments need only UFL's spaces, which cost nothing to set up.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from firedrake import op2
from firedrake.tsfc_interface import compile_form
from pyop2.global_kernel import compile_global_kernel
from tsfc import kernel_args
from tsfc.ufl_utils import extract_firedrake_constants

from ..._core import Floats, InputError
from .._functions._entities import Entities, cell_nodes, facets_of

Gather = Callable[[Entities], Any]


class EntityKernel:
    """Construction and `bind` are collective."""

    def __init__(self, form: Any, mesh: Any) -> None:
        self._form, self._mesh = form, mesh
        # TSFC makes no kernel for what it finds to be zero, such as the second derivatives of P1.
        self._info = next((kernel.kinfo for kernel in compile_form(form, "tabulate", split=False)), None)
        if self._info is not None:
            sizes = [(int(np.prod(argument.loopy_arg.shape)),) for argument in self._info.arguments]
            everywhere = [False, *(not callable(source) for source in self._sources())]
            kinds = [op2.GlobalKernelArg if same else op2.DatKernelArg for same in everywhere]
            loop = op2.GlobalKernel(self._info.kernel, [kind(size) for kind, size in zip(kinds, sizes, strict=True)])
            self._loop = compile_global_kernel(loop, mesh.comm)

    def bind(self, size: int) -> Callable[[Entities], Floats]:
        """A function from entities to their local tensors of ``size`` entries, one per row, with the current data."""
        if self._info is None:
            return lambda entities: np.zeros((len(entities), size))
        output, *inputs = (argument.loopy_arg for argument in self._info.arguments)
        assert np.prod(output.shape) == size
        sources = list(self._sources())

        def run(entities: Entities) -> Floats:
            arrays = [np.zeros((len(entities), size))]
            for source, expected in zip(sources, inputs, strict=True):
                # An interior facet takes a Function in R once for each side.
                values = source(entities) if callable(source) else np.resize(source, expected.shape)
                assert not callable(source) or values.size == len(entities) * np.prod(expected.shape)
                arrays.append(np.ascontiguousarray(values, expected.dtype.numpy_dtype))
            self._loop(0, len(entities), *(array.ctypes.data for array in arrays))
            return arrays[0]

        return run

    def _sources(self) -> Iterator[Any]:
        """Per input of the kernel an array for all entities, or a function that gathers a row for each."""
        mesh, info, functions = self._mesh, self._info, self._form.coefficients()
        assert info is not None
        parts = (functions[number].subfunctions[part] for number, used in info.coefficient_numbers for part in used)
        constants = map(extract_firedrake_constants(self._form).__getitem__, info.constant_numbers)
        for argument in info.arguments[1:]:
            match argument:
                case kernel_args.CoordinatesKernelArg():
                    yield _of_function(mesh.coordinates)
                case kernel_args.CellOrientationsKernelArg():
                    yield _of_function(_cell_orientations(mesh))
                case kernel_args.CellSizesKernelArg():
                    yield _of_function(mesh.cell_sizes)
                case kernel_args.CoefficientKernelArg():
                    yield _of_function(next(parts))
                case kernel_args.ConstantKernelArg():
                    yield next(constants).dat.data_ro
                case kernel_args.ExteriorFacetKernelArg() | kernel_args.InteriorFacetKernelArg():
                    yield _of_facets(facets_of(mesh, info.integral_type).local_facet_dat)
                case (
                    kernel_args.OrientationsExteriorFacetKernelArg() | kernel_args.OrientationsInteriorFacetKernelArg()
                ):
                    yield _of_facets(facets_of(mesh, info.integral_type).local_facet_orientation_dat)
                case _:
                    raise InputError(f"An integral that needs a {type(argument).__name__} is not supported.")


def _cell_orientations(mesh: Any) -> Any:
    try:
        return mesh.cell_orientations()
    except RuntimeError as error:
        raise InputError("The immersed mesh has no orientation. Call mesh.init_cell_orientations(...).") from error


def _of_function(function: Any) -> Any:
    if function.ufl_element().family() == "Real":
        return function.dat.data_ro
    values, space = function.dat.data_ro_with_halos, function.function_space()
    return lambda entities: values.take(cell_nodes(space, entities.cells), axis=0)


def _of_facets(dat: Any) -> Gather:
    values = dat.data_ro_with_halos
    return lambda entities: values[entities.facets]
