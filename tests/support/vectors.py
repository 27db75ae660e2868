"""The MATLAB-made test vectors in ../shared/vectors."""

import io
import zipfile

import scipy.io


def vectors(shared, archive, prefix, every=1):
    """Return the variables of every so-manyth member whose name starts with the prefix."""
    with zipfile.ZipFile(shared / "vectors" / f"zip_testvectors_{archive}.zip") as members:
        names = sorted(name for name in members.namelist() if name.startswith(prefix))[::every]
        assert names
        return [scipy.io.loadmat(io.BytesIO(members.read(name)), simplify_cells=True) for name in names]
