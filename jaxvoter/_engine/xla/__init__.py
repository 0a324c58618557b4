"""What the compiler and JAX's transformations force on the loops.

The event loops are written in the operations of the first five modules. Each stands in for an
ordinary JAX operation that XLA would compile badly in a loop over events, and says why.

- `indexing` reads and writes arrays of a fixed capacity.
- `control` has loops and branches that update those arrays in place.
- `batch` has the forms that those take when chains are vmapped.
- `packing` lets a loop in lockstep write to several arrays with one kernel.
- `kernels` says where a compiled kernel begins and ends.
- `mesh` and `gradient` keep a whole chain right under sharding and under differentiation.

tests/engine/test_compiled.py checks that the compiler still does what they count on.
"""
