"""The structures through which AMPL's solvers and libraries of functions call each other.

They are described in Gay, "Hooking Your Solver to AMPL" (1997), and laid out in funcadd.h.
"""

from ctypes import (
    CFUNCTYPE,
    POINTER,
    Structure,
    c_char_p,
    c_double,
    c_int,
    c_long,
    c_size_t,
    c_ulong,
    c_void_p,
)

VERSION_DATE = 20160307  # libraries test it to learn which exports there are
TAKES_STRINGS = 1  # a bit of a function's kind
NOT_FOR_SOLVERS = 2 | 4 | 16 | 32  # its value is a string, random or a tuple, or it has outputs
GRADIENT_ERROR, HESSIAN_ERROR = b"'", b'"'  # how such an error's message begins


class Arguments(Structure):
    _fields_ = (
        ("count", c_int),
        ("real_count", c_int),
        ("places", POINTER(c_int)),  # among the reals from 0 up, among the strings from -1 down
        ("reals", c_void_p),
        ("strings", POINTER(c_char_p)),
        ("gradient", c_void_p),
        ("hessian", c_void_p),
        ("is_constant", c_char_p),
        ("function_data", c_void_p),
        ("exports", c_void_p),
        ("for_ampl", c_void_p * 2),
        ("error", c_char_p),
        ("memory_owner", c_void_p),
        ("private", c_void_p),
        ("input_count", c_int),
        ("output_count", c_int),
        ("string_count", c_int),
        ("output_string_count", c_int),
    )


# Each member of the exports is one machine word. Those in lower case are the C library's.
_EXPORTS = """
    STDERR ADD_FUNCTION DATE fprintf printf sprintf vfprintf vsprintf strtod CRYPTOGRAPHY SOLVER
    AT_EXIT AT_RESET TEMPORARY_MEMORY ADD_TABLE_HANDLER PRIVATE SORT STDIN STDOUT clearerr fclose
    fdopen feof ferror fflush fgetc fgets fileno fopen fputc fputs fread freopen fscanf fseek ftell
    fwrite pclose perror popen puts rewind scanf setbuf setvbuf sscanf tempnam tmpfile tmpnam ungetc
    AUXILIARY getenv ON_BREAK BREAK_DATA snprintf vsnprintf ADD_RANDOM_FUNCTION ADD_SEED_SETTER
"""
EXPORT_NAMES = _EXPORTS.split()


class Exports(Structure):
    _fields_ = tuple((name, c_long if name == "DATE" else c_void_p) for name in EXPORT_NAMES)


Function = CFUNCTYPE(c_double, c_void_p)
Entry = Cleanup = CFUNCTYPE(None, c_void_p)
SeedSetter = CFUNCTYPE(None, c_void_p, c_ulong)
Comparison = CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p)
AddFunction = CFUNCTYPE(None, c_char_p, Function, c_int, c_int, c_void_p, c_void_p)
AddCleanup = CFUNCTYPE(None, c_void_p, Cleanup, c_void_p)
AddSeedSetter = CFUNCTYPE(None, c_void_p, SeedSetter, c_void_p)
Allocate = CFUNCTYPE(c_void_p, c_void_p, c_size_t)
Sort = CFUNCTYPE(None, c_void_p, c_size_t, c_size_t, Comparison, c_void_p)
Ignore = CFUNCTYPE(None)
