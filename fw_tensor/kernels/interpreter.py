"""What machine code may use of the Python that loads it."""

import ctypes
from functools import cache

import numpy as np

from fw_tensor.kernels.isa import llvm

# What the entries of kernels call. All of it is in Python's stable ABI, so one wheel serves every Python.
PYTHON_FUNCTIONS = (
    "PyBool_FromLong",
    "PyErr_Occurred",
    "PyErr_SetString",
    "PyEval_RestoreThread",
    "PyEval_SaveThread",
    "PyFloat_AsDouble",
    "PyLong_AsLongLong",
    "PyObject_IsTrue",
    "PyTuple_GetItem",
    "PyTuple_Size",
    "PyType_IsSubtype",
    "Py_BuildValue",
)


class Interpreter(ctypes.Structure):
    """What an entry must know of the process that loads it."""

    _fields_ = (
        ("header_bytes", ctypes.c_int64),  # of an object; its type comes last
        ("array_type", ctypes.py_object),
        ("tuple_type", ctypes.py_object),
        ("not_implemented", ctypes.py_object),
        ("failure_type", ctypes.py_object),
    )


@cache
def link_to_python() -> Interpreter:
    interpreter = Interpreter(object.__basicsize__, np.ndarray, tuple, NotImplemented, RuntimeError)
    llvm().add_symbol("fw_tensor_interpreter", ctypes.addressof(interpreter))
    for name in PYTHON_FUNCTIONS:
        llvm().add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    return interpreter
