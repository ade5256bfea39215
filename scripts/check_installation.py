"""Check an installed wheel: it is complete, it solves, and it loads no library of the system's."""

import subprocess
import sys
import tempfile
from importlib import import_module, metadata
from pathlib import Path

import eqtr

# Minimise x² + y² with x + y = 2.
MODEL = (
    "g3 1 1 0\n2 1 1 0 1\n0 1\n0 0\n0 2 0\n0 0 0 1\n0 0 0 0 0\n2 2\n0 0\n0 0 0 0 0\n"
    "C0\nn0\nO0 0\no0\no5\nv0\nn2\no5\nv1\nn2\n"
    "r\n4 2\nb\n3\n3\nk1\n1\nJ0 2\n0 1\n1 1\nG0 2\n0 0\n1 0\n"
)

package = Path(eqtr.__file__).parent
assert "site-packages" in package.parts, f"{package} is not an installed copy"
assert (package / "py.typed").is_file()
for kernel in package.glob("_kernels/**/[a-z]*.so"):
    name = kernel.name.partition(".")[0]
    import_module(".".join((*kernel.parent.relative_to(package.parent).parts, name)))
    assert kernel.with_name(f"{name}.pyi").is_file(), f"{name} has no stub"
assert any(path.name == "INDEX.txt" for path in metadata.files("eqtr"))

for projector in ("qr", "ldl"):
    result = eqtr.solve(eqtr.problems.dtoc2(), step="cg", projector=projector)
    assert result.success, result
result = eqtr.solve(eqtr.problems.elliptic_control(8, dimensions=3))  # wide enough for BLAS
assert result.success, result
traced = eqtr.trace(eqtr.Problem(x0=[0.0], objective=lambda x: (x[0] - 3) ** 2))
assert traced.gradient(traced.x0) == -6

with tempfile.TemporaryDirectory() as folder:
    model = Path(folder, "model.nl")
    model.write_text(MODEL)
    assert abs(eqtr.solve(eqtr.read_nl(model)).fun - 2) < 1e-6
    subprocess.run([Path(sys.executable).with_name("eqtr"), model, "-AMPL"], check=True)
    assert model.with_suffix(".sol").is_file()

if sys.platform == "linux":
    for line in Path("/proc/self/maps").read_text().splitlines():
        if any(name in line for name in ("libspqr", "libcholmod")):
            assert "eqtr.libs" in line, f"not the bundled copy: {line}"
print(f"eqtr {eqtr.__version__} in {package} works.")
